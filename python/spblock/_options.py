"""What may be asked of a plan, and what it settles on."""

from dataclasses import dataclass
from os import PathLike
from typing import Literal, TypedDict

from numpy.typing import ArrayLike


class Blocking(TypedDict, total=False):
    """How rows are grouped.

    algorithm: "1sa", "sa", "windows" or "none".
    tau: the similarity that a row needs to join a group, from 0 to 1.
    width: the columns of a block.
    height: the most rows in a group of "windows" or "none".
    merge: "bounded" also limits how far a group's pattern may grow.
    similarity: how two patterns are compared.
    """

    algorithm: Literal["1sa", "sa", "windows", "none"] | None
    tau: float | None
    width: int | None
    height: int | None
    merge: Literal["bounded", "similarity"] | None
    similarity: Literal["jaccard", "cosine"] | None


class Options(TypedDict, total=False):
    """The keywords of a plan, which chooses whatever is left out or None.

    n: the columns of B to tune for, 128 by default. Any other number works too.
    products: how many products the plan will serve. It searches only as far as they repay.
    device: "cpu" by default. "auto" takes the GPU if there is one.
    format: how A is stored.
    precision: what A and B are rounded to. By default that is their own type on the CPU, and
        "f16" for float32 on a GPU.
    tile: a GPU kernel's tile shape, by the name that `spblock tune` gives it.
    tuning: a file from `spblock tune --save`. A plan that cannot follow it warns, and chooses.
    blocking: a dict of the settings in `Blocking`.
    grouping: an integer for each row, equal within a group, such as `block(a).ids`.
    """

    n: int | None
    products: int | None
    device: Literal["cpu", "cuda", "auto"] | None
    format: Literal["auto", "csr", "vbr", "tiles"] | None
    precision: Literal["f32", "f64", "f16", "bf16", "tf32"] | None
    tile: str | None
    tuning: str | PathLike[str] | None
    blocking: Blocking | None
    grouping: ArrayLike | None


@dataclass(frozen=True)
class Choice:
    """What a plan has settled on, and why. The texts are for people, and may change."""

    device: str
    device_name: str
    emulated: bool
    format: str
    precision: str
    kernel: str
    blocking: str
    reason: str
    not_tuned: str | None
