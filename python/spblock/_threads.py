"""The number of threads."""

import operator
import os

from . import _native

_MOST = 4096


def get_num_threads() -> int:
    """The most threads that a call uses. `spblock.torch` follows torch's count instead."""
    return _native.get_num_threads()


def set_num_threads(count: int | None) -> None:
    """Sets the most threads that a call uses, as threadpoolctl does too. No result depends on it.

    `None` restores the default: `RAYON_NUM_THREADS`, or else `OMP_NUM_THREADS`, or else the cores
    that the process may use.
    """
    if count is not None and not 1 <= operator.index(count) <= _MOST:
        raise ValueError(f"the thread count is {count}; give one from 1 to {_MOST}, or None")
    _native.set_num_threads(count or 0)


def _join_threadpoolctl() -> None:
    """Has `threadpool_limits` set our count, if threadpoolctl 3.2 or later is installed."""
    try:
        from threadpoolctl import LibController, register  # type: ignore[import-untyped]
    except ImportError:
        return

    class Controller(LibController):  # type: ignore[misc]
        user_api = internal_api = "spblock"
        # Other packages have a `_native` too, but not this symbol.
        filename_prefixes, check_symbols = ("_native",), ("SPBLOCK_EXTENSION",)

        def get_num_threads(self) -> int:
            return get_num_threads()

        def set_num_threads(self, count: int) -> None:
            set_num_threads(min(count, _MOST) if count > 0 else None)

        def get_version(self) -> str:
            return _native.__version__

    register(Controller)


_join_threadpoolctl()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_native.after_fork)
