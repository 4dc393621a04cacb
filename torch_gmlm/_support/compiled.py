"""numba, where it works. Modules that hold kernels are imported through `load_kernels` only."""

import functools
import importlib
import logging
import pickle
from collections.abc import Callable
from types import ModuleType
from typing import Any

logger = logging.getLogger(__name__)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL and is cached on disk if possible."""
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        return _with_repairing_cache(numba.njit(cache=True, **options)(function))
    except RuntimeError:
        _warn_uncached()
        return numba.njit(**options)(function)


def _with_repairing_cache(dispatcher: Any) -> Any:
    """A crash or a full disk can leave a cache file empty or cut off, and numba then fails."""
    cache = getattr(dispatcher, "_cache", None)  # private to numba
    if cache is None:
        return dispatcher
    load = cache.load_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except (EOFError, pickle.UnpicklingError):
            cache.flush()
            return None

    cache.load_overload = load_or_forget
    return dispatcher


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. It cannot allocate, and so pays for no reference counts on its arrays."""
    import numba

    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    if _can_skip_reference_counts():
        options["_nrt"] = False
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


@functools.cache
def _can_skip_reference_counts() -> bool:
    """`_nrt` is private to numba. Should it go, the kernels still compile, and only run slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, "_nrt")


@functools.cache
def _warn_uncached() -> None:
    logger.warning(
        "numba has no writable cache folder, so each start compiles again; "
        "set NUMBA_CACHE_DIR to keep the compiled code"
    )


@functools.cache
def load_kernels(name: str, fallback: str) -> ModuleType | None:
    """Import a module of kernels and run its `warm_up`, or say that `fallback` is used instead."""
    try:
        import numba

        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        module = importlib.import_module(name)
        module.warm_up()
    except Exception as error:  # a broken numba or LLVM fails in many ways
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        logger.warning("numba cannot compile here (%s); taking the slow path: %s", reason, fallback)
        return None
    return module
