"""Telling whether a user's callable is still the one that made some stored counts."""

import dataclasses
import functools
import hashlib
import inspect
import types
from typing import Any, NoReturn

import numpy as np

from otfs_scma.codebooks import Codebook

_DEPTH = 6


@dataclasses.dataclass(frozen=True)
class StoredCallable:
    """Stands in for a user's callable in loaded results, which never hold code."""

    name: str
    digest: str

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ValueError(f"stored results name the callable {self.name} but hold no code")


def _code(code: types.CodeType) -> tuple[list[Any], set[str]]:
    """Return what a code object does, without its place in a file, and the names that it uses."""
    parts: list[Any] = [code.co_code, code.co_names]
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner, used = _code(constant)
            parts.append(inner)
            names |= used
        else:
            parts.append(_outline(constant, None, _DEPTH))
    return parts, names


def _function(function: types.FunctionType, home: str | None, depth: int) -> Any:
    parts, names = _code(function.__code__)
    captured = inspect.getclosurevars(function).nonlocals
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    # A bare list, dict or set that a function reaches for is usually its cache or its log.
    fixed = {k: v for k, v in {**used, **captured}.items() if not isinstance(v, list | dict | set)}
    return parts, _outline((function.__defaults__, function.__kwdefaults__, fixed), home, depth)


def _outline(value: Any, home: str | None, depth: int) -> Any:
    """Reduce a value to data with a stable repr. Code is followed inside the module `home` only."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return value
    if isinstance(value, np.ndarray | Codebook):
        array = value.codewords if isinstance(value, Codebook) else value
        return array.shape, None if array.dtype.hasobject else hashlib.sha256(
            array.tobytes()
        ).hexdigest()
    outline = functools.partial(_outline, home=home, depth=depth - 1)
    if depth > 0:
        if isinstance(value, tuple | list):
            return [outline(item) for item in value]
        if isinstance(value, dict | set | frozenset):
            return sorted(
                repr(outline(item))
                for item in (value.items() if isinstance(value, dict) else value)
            )
        if isinstance(value, functools.partial):
            return outline(value.func), outline(value.args), outline(value.keywords)
        if isinstance(value, types.MethodType):
            return outline(value.__func__), outline(value.__self__)
        if isinstance(value, types.FunctionType) and value.__module__ == home:
            return _function(value, home, depth - 1)
        if type(value).__module__ == home:
            methods = {
                k: v for k, v in vars(type(value)).items() if isinstance(v, types.FunctionType)
            }
            public = {
                k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")
            }
            return outline(methods), outline(public)
    return getattr(value, "__name__", type(value).__name__)


def identify(block: Any) -> StoredCallable:
    """Name a callable, and hash its code with the constants and helpers that it uses."""
    if isinstance(block, StoredCallable):
        return block
    core = block
    while isinstance(core, functools.partial):
        core = core.func
    home = getattr(core, "__module__", None)
    name = getattr(core, "__qualname__", type(core).__qualname__)
    outline = _outline(block, None if str(home).startswith("otfs_scma.") else home, 2 * _DEPTH)
    return StoredCallable(name, hashlib.sha256(repr(outline).encode()).hexdigest()[:16])
