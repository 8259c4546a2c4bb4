"""Packs the layout `windows` for gather.cu: each window's vectors, filled up to tiles of 16.

It needs only the standard library. With NumPy, `load` and `save` are `np.load` and `np.save`.
"""

import sys
from array import array
from itertools import pairwise
from pathlib import Path

SIDE = 16
# NumPy's name for each type of `array`. An f16 is only copied, so it can pass for a u16.
DTYPES = {"I": "<u4", "H": "<f2"}


def load(file: Path, kind: str) -> "array[int]":
    """The header of a .npy file ends with its first newline."""
    content = file.read_bytes()
    return array(kind, content[content.index(b"\n", 10) + 1 :])


def save(file: Path, values: "array[int]") -> None:
    header = {"descr": DTYPES[values.typecode], "fortran_order": False, "shape": (len(values),)}
    text = f"{header}\n".encode()
    file.write_bytes(b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text + values.tobytes())


def main(folder: Path) -> None:
    columns, values = load(folder / "columns.npy", "I"), load(folder / "values.npy", "H")
    tile_offsets, tile_columns, tiles = array("I", [0]), array("I"), array("H")
    for start, end in pairwise(load(folder / "offsets.npy", "I")):
        # A vector of zeros may name any row of B.
        missing = (start - end) % SIDE
        tile_columns.extend([*columns[start:end], *[0] * missing])
        tiles.extend([*values[SIDE * start : SIDE * end], *[0] * (SIDE * missing)])
        tile_offsets.append(len(tile_columns) // SIDE)
    save(folder / "tile_offsets.npy", tile_offsets)
    save(folder / "tile_columns.npy", tile_columns)
    save(folder / "tiles.npy", tiles)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
