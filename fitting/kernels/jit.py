"""How kernels are compiled and cached.

numba's own cache watches only the file that defines a function, so it would run stale code
after a change to a callee. It also fails without a writable folder, on a full disk and on a
damaged file. This one is keyed on all the sources, and falls back to compiling.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from fitting import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).resolve().parent
# Sums may be reordered, which is what lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _digest(folder: Path) -> str:
    """A fingerprint of every source that a kernel in `folder` may draw on."""
    package = _KERNELS.parent
    if folder == _KERNELS:
        sources = [*folder.glob("*.py"), package / "flags.py", package / "layout.py"]
    else:
        sources = [*folder.glob("*.py"), *package.rglob("*.py")]
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(set(sources)):
        with suppress(OSError):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _Cache:
    """Stands in for the cache of a numba dispatcher."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function)).resolve()
        self._function = function
        self._name = f"{source.stem}.{function.__name__}"
        self._digest = _digest(source.parent)

    @functools.cached_property
    def _disk(self) -> Any:
        disk: Any = FunctionCache(self._function)
        # With the digest in the file names, an interrupted save cannot revive old code.
        name = f"{self._name}-{self._digest}-{disk._impl.filename_base.rpartition('.')[2]}"
        disk._cache_file = IndexDataCacheFile(disk.cache_path, name, self._digest)
        return disk

    @property
    def cache_path(self) -> str:
        return str(self._disk.cache_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        # Unpickling a damaged file can raise anything, and compiling is always a way out.
        with suppress(Exception):
            compiled = self._disk.load_overload(signature, context)
        if compiled is None:
            compiling.report_start()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        compiling.report_finish()
        with suppress(OSError, RuntimeError):
            try:
                self._disk.save_overload(signature, compiled)
            except Exception:
                self._disk.flush()
                self._disk.save_overload(signature, compiled)
            for path in Path(self.cache_path).glob(f"{self._name}-*.nb[ic]"):
                if self._digest not in path.name:
                    path.unlink()


def _entry_point(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(**_COMMON, **options)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def _helper(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_COMMON, **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    return _entry_point(function, fastmath={"contract"})


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it, with its sums kept in order."""
    return _helper(function, fastmath={"contract"}, forceinline=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that cannot allocate, and so counts no references, and whose sums vectorise."""
    return _entry_point(function, fastmath=_REORDER, _nrt=False)


def lean(function: Function) -> Function:
    """Compile a function that only a `lean_kernel` calls."""
    return _helper(function, fastmath=_REORDER, _nrt=False)
