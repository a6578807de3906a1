"""How kernels are compiled and cached.

numba's own cache watches only the file that defines a function, so it would run stale code
after a change to a callee. It also fails without a writable folder, on a full disk and on a
damaged file. This one is keyed on all the sources, and falls back to compiling.
"""

import functools
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from fitting import compiling
from fitting.kernels import linking

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).resolve().parent
_COMMON: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


class Cache:
    """Stands in for the cache of a numba dispatcher."""

    def __init__(self, function: Callable[..., Any], *, lean: bool = False) -> None:
        source = Path(inspect.getfile(function)).resolve()
        self._function, self._lean = function, lean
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
            # The public way first imports all that numba can compile, scipy.linalg included,
            # which takes longer than everything else together. A lean kernel needs none of it.
            load = self._disk._load_overload if self._lean else self._disk.load_overload
            compiled = load(signature, context)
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


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them slows it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def entry_point(function: Function, *, lean: bool = False, **options: Any) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    dispatcher: Any = numba.njit(**_COMMON, **options)(function)
    dispatcher._cache = Cache(function, lean=lean)
    dispatcher.compile = _without_collection()(dispatcher.compile)
    return cast(Function, dispatcher)


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that only compiled code calls."""
    options["no_cpython_wrapper"] = True
    return cast(Function, numba.njit(**_COMMON, **options)(function))


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it, with its sums kept in order."""
    return helper(function, fastmath={"contract"}, forceinline=True)


def lean_kernel(function: Function) -> Function:
    """An entry point that cannot allocate, and so counts no references. Its sums vectorise."""
    return entry_point(function, lean=True, fastmath=linking.REORDER, _nrt=False, no_rewrites=True)


def lean(function: Function) -> Function:
    """Compile a helper of a `lean_kernel` compactly: its loops are too short to gain by vectors."""
    linking.register(function, "optsize")
    return function


def vectorised(function: Function) -> Function:
    """Compile a helper of a `lean_kernel` for speed over a curve's points."""
    linking.register(function, "noinline")
    return function
