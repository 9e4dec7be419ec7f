"""The calls of Numba: a loop is compiled for the types that its annotations name, and kept in a cache on disk."""

from __future__ import annotations

import itertools
import pickle
import sys
import threading
import typing
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from .memory import address_space_left

F = TypeVar("F", bound=Callable[..., Any])

_SPACE_TO_IMPORT, _SPACE_TO_COMPILE = 320e6, 100e6  # bytes; LLVM aborts the process when it finds none
_SCALARS = {int: "int64", float: "float64", bool: "boolean"}
_SETTINGS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_pending_helpers: list[Callable[..., Any]] = []
_compiling = threading.Lock()


class NotCached(Exception):
    """The cache has no code for these types."""


# What Numba raises on a cache file that it cannot open, unpickle or parse.
CACHE_ERRORS = (
    NotCached, OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError, LookupError, OverflowError,
    RuntimeError, TypeError, ValueError,
)  # fmt: skip


def kernel_helper(function: F) -> F:
    """Mark a function that kernels call. Numba notices a change of it only in the kernel's own file."""
    _pending_helpers.append(function)
    return function


def signatures(function: Callable[..., Any]) -> list[tuple[Any, ...]]:
    """The Numba types of the arguments, once for each choice from the unions among their annotations."""
    hints = typing.get_type_hints(function, include_extras=True)
    return list(itertools.product(*(_choices(hint) for name, hint in hints.items() if name != "return")))


def _choices(hint: Any) -> list[Any]:
    from numba import types
    from numba.core.sigutils import normalize_signature

    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Union:
        return [choice for part in parts for choice in _choices(part)]
    if origin is tuple:
        return [types.Tuple(members) for members in itertools.product(*map(_choices, parts))]
    return list(normalize_signature(f"({_SCALARS.get(hint) or parts[-1]},)")[0])


def loaded(function: Callable[..., Any], fastmath: bool) -> Callable[..., Any] | None:
    """The compiled function from the cache, or None. Called with other types, it raises `NotCached`."""

    def refuse(*arguments: Any) -> None:
        raise NotCached

    if (numba := _numba()).config.DISABLE_JIT:
        return function
    with _compiling, suppress(*CACHE_ERRORS):
        dispatcher = numba.njit(cache=True, pipeline_class=refuse, **_settings(fastmath))(function)
        return _with_code(dispatcher, signatures(function))
    return None


def can_cache(function: Callable[..., Any]) -> bool:
    """Whether Numba finds a folder that it may write the function's code to."""
    try:
        _numba().njit(cache=True)(function)
    except RuntimeError:
        return False
    return True


def compiled(function: Callable[..., Any], fastmath: bool, arguments: tuple[Any, ...] = ()) -> Callable[..., Any]:
    """The function compiled for its annotations, and for the types of these arguments."""
    numba = _numba()
    # Numba numbers a function's cache files as they come, so all processes must write them in one order.
    wanted = signatures(function) + ([tuple(map(numba.typeof, arguments))] if arguments else [])
    with _compiling:
        with suppress(*CACHE_ERRORS):  # the cache cannot be written; any other fault recurs below
            dispatcher = numba.njit(cache=True, **_settings(fastmath))(function)
            with suppress(*CACHE_ERRORS):
                return _with_code(_without_stale_files(dispatcher), wanted)
            dispatcher.recompile()  # empties the index of a damaged cache, so that the files are written anew
            return _with_code(_without_stale_files(dispatcher), wanted)
        return _with_code(numba.njit(**_settings(fastmath))(function), wanted)


def _numba() -> Any:
    """Import Numba, and tell it of the helpers."""
    if address_space_left() < (_SPACE_TO_COMPILE if "numba" in sys.modules else _SPACE_TO_IMPORT):
        raise MemoryError("Too little address space is left for the compiler.")
    import numba
    import numba.core.errors
    import numba.extending

    # To colour each of its inner errors, Numba has colorama set sys.stdout and sys.stderr and put them back. This
    # thread may outlive the solve, and would then undo the user's own redirection, such as Pyomo's around HiGHS.
    numba.core.errors.ColorShell = nullcontext
    with _compiling:
        while _pending_helpers:
            numba.extending.register_jitable(**_SETTINGS)(_pending_helpers.pop())
    return numba


def _settings(fastmath: bool) -> dict[str, Any]:
    return {"nogil": True, "fastmath": {"reassoc", "contract"} if fastmath else False, **_SETTINGS}


def _with_code(dispatcher: Any, wanted: list[tuple[Any, ...]]) -> Any:
    for signature in wanted:
        dispatcher.compile(signature)
    return dispatcher


def _without_stale_files(dispatcher: Any) -> Any:
    """Delete the code that an earlier version of the function has left in the cache.

    Numba writes the new index before the new code. A process that read in between, or after the writer was killed
    there, would run the old code.
    """
    files = dispatcher._cache._cache_file
    if not files._load_index():
        index = Path(files._index_path)
        for stale in index.parent.glob(f"{index.stem}.*.nbc"):
            stale.unlink(missing_ok=True)
    return dispatcher
