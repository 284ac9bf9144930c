"""Telling whether a user's callable is still the one that made some stored counts."""

import dataclasses
import functools
import hashlib
import inspect
import logging
import site
import sys
import sysconfig
import types
import uuid
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from otfs_scma.channels import Channel
from otfs_scma.codebooks import Codebook

_MOST_DEPTH = 60
# A larger file is known by its size and its time of change.
_HASHED_FILE_BYTES = 2**26
_PLAIN = (type(None), int, float, complex, str, bytes, range, np.generic, np.dtype, type(...))


@dataclasses.dataclass(frozen=True)
class StoredCallable:
    """Stands in for a user's callable in loaded results, which never hold code."""

    name: str
    digest: str
    # Why the digest is a random one, which matches no other run's.
    doubt: str | None = dataclasses.field(default=None, compare=False)

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            f"stored results name the callable {self.name} but hold no code; use your own scenario"
        )


class _UnknownError(Exception):
    """A value whose content cannot be read."""


def _library_folders() -> list[Path]:
    # On Windows the list of sites starts with the environment's own folder, which is no library.
    sites = sysconfig.get_path("purelib"), *site.getsitepackages(), site.getusersitepackages()
    installed = [Path(folder) for folder in sites if folder.lower().endswith("-packages")]
    return [*installed, Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "DLLs")]


@functools.cache
def _is_library(module: str | None) -> bool:
    """Whether a module is installed, and so is known by name and version, or is the user's own."""
    package = str(module).partition(".")[0]
    file = getattr(sys.modules.get(str(module)) or sys.modules.get(package), "__file__", None)
    if package == "otfs_scma" or module == "__main__":
        return package == "otfs_scma"
    if file is None:
        return package in sys.stdlib_module_names
    return any(Path(file).is_relative_to(folder) for folder in _library_folders())


def _name(value: Any) -> str:
    module = getattr(value, "__module__", None) or getattr(value, "__name__", "")
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__name__)
    if not isinstance(module, str) or not _is_library(module):
        return str(name)
    version = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
    return f"{module} {version} {name}"


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _function_parts(function: types.FunctionType) -> Any:
    captured = [
        cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()
    ]
    if _is_library(function.__module__) and not hasattr(function, "__wrapped__"):
        return captured if "<locals>" in function.__qualname__ else None
    if _is_library(function.__globals__.get("__name__")):  # A library's decorator made it.
        return getattr(function, "__wrapped__", None), captured if not _is_library(
            function.__module__
        ) else None
    scope = function.__globals__
    used = {name: scope[name] for name in _names_in(function.__code__) if name in scope}
    return function.__code__, function.__defaults__, function.__kwdefaults__, used, captured


def _file_parts(path: Path) -> Any:
    if not path.is_file():
        return str(path)
    status = path.stat()
    if status.st_size > _HASHED_FILE_BYTES:
        return str(path), status.st_size, status.st_mtime_ns
    return str(path), hashlib.sha256(path.read_bytes()).hexdigest()


def _pickled_parts(value: Any) -> Any:
    """What pickle would store, which for other libraries' objects is all that defines them."""
    try:
        parts = value.__reduce_ex__(4)
    except Exception:
        raise _UnknownError(f"it reaches a {type(value).__name__}, which cannot be read") from None
    if isinstance(parts, str):
        return parts
    return [
        list(part) if inspect.isgenerator(part) or hasattr(part, "__next__") else part
        for part in parts
    ]


def _parts(value: Any, names: set[str]) -> Any:
    """What a value consists of, or None if its name says it all. `names` are those in use."""
    match value:
        case types.CodeType():
            return value.co_code, value.co_names, value.co_consts
        case slice():
            return value.start, value.stop, value.step
        case functools.partial():
            return value.func, value.args, value.keywords
        case types.MethodType():
            return value.__func__, value.__self__
        case property():
            return [value.fget]
        case functools.cached_property():
            return [value.func]
        case staticmethod() | classmethod():
            return [value.__func__]
        case types.ModuleType() if not _is_library(value.__name__):
            return {name: item for name, item in vars(value).items() if name in names}
        case types.FunctionType():
            return _function_parts(value)
        case type():
            own = (vars(base).items() for base in value.__mro__ if not _is_library(base.__module__))
            return [
                {k: v for k, v in items if callable(v) or not k.startswith(("__", "_abc_"))}
                for items in own
            ] or None
        case Path():
            return _file_parts(value)
        case Channel():
            return list(value)
        # The state of NumPy's global generator, or of a logger, says nothing about a block.
        case types.ModuleType() | logging.Logger():
            return None
        case _ if value is np.random.mtrand._rand:
            return None
    if inspect.isroutine(value) or inspect.isdatadescriptor(value) or isinstance(value, np.ufunc):
        return getattr(value, "__wrapped__", None), getattr(value, "__self__", None)
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name, None) for f in dataclasses.fields(value)}
        is_ours = _is_library(type(value).__module__)
        return type(value), fields, None if is_ours else getattr(value, "__dict__", None)
    if isinstance(value, functools._lru_cache_wrapper):
        return [value.__wrapped__]
    return type(value), _pickled_parts(value)


def _outline(value: Any, names: set[str], within: tuple[int, ...] = ()) -> Any:
    """Reduce a value to data with a repr that is the same in every process."""
    if isinstance(value, _PLAIN):
        return value
    array = value.codewords if isinstance(value, Codebook) else value
    if type(array) in (np.ndarray, np.memmap) and not array.dtype.hasobject:
        return array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()
    if id(value) in within:
        return len(within) - within.index(id(value))
    if len(within) > _MOST_DEPTH:
        raise _UnknownError("the values that it reaches are nested too deeply")
    if isinstance(value, types.FunctionType):
        names = _names_in(value.__code__)
    outline = functools.partial(_outline, names=names, within=(*within, id(value)))
    if isinstance(value, tuple | list):
        return [outline(item) for item in value]
    if isinstance(value, dict | set | frozenset):
        items = value.items() if isinstance(value, dict) else value
        return sorted(repr(outline(item)) for item in items)
    is_named = inspect.isroutine(value) or isinstance(value, type | types.ModuleType | np.ufunc)
    return _name(value) if is_named else "", outline(_parts(value, names))


def name_of(block: Any) -> str:
    while isinstance(block, functools.partial):
        block = block.func
    if isinstance(block, StoredCallable):
        return block.name
    return str(getattr(block, "__qualname__", type(block).__qualname__))


def identify(block: Any) -> StoredCallable:
    """Name a callable, and hash its code with all the values and helpers that it reaches."""
    if isinstance(block, StoredCallable):
        return block
    try:
        digest = hashlib.sha256(repr(_outline(block, set())).encode()).hexdigest()
    except _UnknownError as error:
        return StoredCallable(name_of(block), uuid.uuid4().hex[:16], str(error))
    return StoredCallable(name_of(block), digest[:16])
