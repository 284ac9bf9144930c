"""Telling whether a user's callable is still the one that made some stored counts."""

import dataclasses
import functools
import hashlib
import inspect
import site
import sys
import sysconfig
import types
from typing import Any, NoReturn

import numpy as np

from otfs_scma.codebooks import Codebook

_MOST_DEPTH = 40
_PLAIN = (type(None), int, float, complex, str, bytes, range, np.generic)


@dataclasses.dataclass(frozen=True)
class StoredCallable:
    """Stands in for a user's callable in loaded results, which never hold code."""

    name: str
    digest: str

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            f"stored results name the callable {self.name} but hold no code; use your own scenario"
        )


@functools.cache
def _is_library(module: str | None) -> bool:
    """Whether a module is installed, and so is known by name alone, or is the user's own."""
    if str(module).partition(".")[0] in {"otfs_scma", *sys.stdlib_module_names} - {"__main__"}:
        return True
    folders = sysconfig.get_path("purelib"), *site.getsitepackages(), site.getusersitepackages()
    file = getattr(sys.modules.get(str(module)), "__file__", None)
    return module != "__main__" and str(file).startswith(folders)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _parts(value: Any, names: set[str]) -> Any:
    """What a value consists of, or None if only its name is known. `names` are those in use."""
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, types.ModuleType):
        return (
            None
            if _is_library(value.__name__)
            else {k: v for k, v in vars(value).items() if k in names}
        )
    if isinstance(value, types.FunctionType) and not _is_library(value.__module__):
        used = {
            k: value.__globals__[k] for k in _names_in(value.__code__) if k in value.__globals__
        }
        captured = dict(inspect.getclosurevars(value).nonlocals)
        return value.__code__, value.__defaults__, value.__kwdefaults__, used, captured
    if isinstance(value, type):
        own = (vars(base).items() for base in value.__mro__ if not _is_library(base.__module__))
        return [
            {k: v for k, v in items if callable(v) or not k.startswith("__")} for items in own
        ] or None
    if inspect.isroutine(value) or isinstance(value, functools._lru_cache_wrapper):
        return [value.__wrapped__] if hasattr(value, "__wrapped__") else None
    if dataclasses.is_dataclass(value):
        return type(value), {
            f.name: getattr(value, f.name, None) for f in dataclasses.fields(value)
        }
    if not _is_library(type(value).__module__) or type(value).__name__.endswith("Namespace"):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return type(value), getattr(value, "__dict__", {}), slots
    if type(value).__module__.startswith("otfs_scma.channels"):
        return list(value) if hasattr(value, "_table") else vars(value)
    return None


def _outline(value: Any, names: set[str], within: tuple[int, ...] = ()) -> Any:
    """Reduce a value to data with a repr that is the same in every process."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray | Codebook):
        array = value.codewords if isinstance(value, Codebook) else value
        return array.shape, array.dtype.hasobject or hashlib.sha256(array.tobytes()).hexdigest()
    name = str(getattr(value, "__name__", type(value).__name__))
    if id(value) in within or len(within) > _MOST_DEPTH:
        return name
    if isinstance(value, types.FunctionType):
        names = _names_in(value.__code__)
    outline = functools.partial(_outline, names=names, within=(*within, id(value)))
    if isinstance(value, tuple | list):
        return [outline(item) for item in value]
    if isinstance(value, dict | set | frozenset):
        return sorted(
            repr(outline(item)) for item in (value.items() if isinstance(value, dict) else value)
        )
    parts = _parts(value, names)
    return name if parts is None else outline(parts)


def identify(block: Any) -> StoredCallable:
    """Name a callable, and hash its code with the user's own values and helpers that it reaches."""
    if isinstance(block, StoredCallable):
        return block
    core = block
    while isinstance(core, functools.partial):
        core = core.func
    digest = hashlib.sha256(repr(_outline(block, set())).encode()).hexdigest()
    return StoredCallable(getattr(core, "__qualname__", type(core).__qualname__), digest[:16])
