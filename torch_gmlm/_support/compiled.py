"""numba, where it works. Modules that hold kernels are imported through `load_kernels` only."""

import ast
import functools
import hashlib
import importlib
import importlib.util
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

logger = logging.getLogger(__name__)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL and is cached on disk if possible."""
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        return _with_safe_cache(numba.njit(cache=True, **options)(function))
    except RuntimeError:
        _warn_uncached()
        return numba.njit(**options)(function)


def _with_safe_cache(dispatcher: Any) -> Any:
    """Compile again where numba would run stale code, or fail on its own cache."""
    cache = getattr(dispatcher, "_cache", None)  # private to numba
    if cache is None:
        return dispatcher
    # numba looks at the kernel's own file only, but compiles in helpers and constants from others.
    cache._cache_file._source_stamp = (
        cache._cache_file._source_stamp,
        _digest_of_imports(dispatcher.py_func.__module__),
    )
    load = cache.load_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        # A crash can leave a file cut off, and an upgrade one that names a class which has moved.
        except (EOFError, pickle.UnpicklingError, ImportError, AttributeError):
            cache.flush()
            return None

    cache.load_overload = load_or_forget
    return dispatcher


@functools.cache
def _digest_of_imports(module: str) -> str:
    """A hash of a module's source and of all that it imports from its package, at any remove."""
    package = module.partition(".")[0]
    digest, names = hashlib.sha256(), [module]
    for name in names:  # the list grows meanwhile
        for folder in getattr(sys.modules[package], "__path__", ()):
            place = Path(folder, *name.split(".")[1:])
            for file in filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py"))):
                digest.update(source := file.read_bytes())
                found = _imports(source, name if file.parent == place else name.rpartition(".")[0])
                names += sorted({n for n in found if n.startswith(f"{package}.")} - set(names))
    return digest.hexdigest()


def _imports(source: bytes, parent: str) -> Iterator[str]:
    """The full names that a module imports at its top level. Not all of them are modules."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))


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
