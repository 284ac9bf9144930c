"""Putting together a codebook that a file keeps in several variables."""

import re

import numpy as np

from otfs_scma._types import Array
from otfs_scma.codebooks._layouts import holds_several_users
from otfs_scma.codebooks._variables import Unread, Variables, arrays_of

# How real and imaginary parts are marked in a name, in any letter case.
_PART_MARKS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("i", "q"), ("r", "i"))


def _part_names(name: str) -> list[tuple[str, str]]:
    """If this may name a real part, the whole's name and the imaginary part's, in lower case."""
    names = []
    for real, imag in _PART_MARKS:
        for mark in re.finditer(real, name, re.IGNORECASE | re.ASCII):
            before, after = name[: mark.start()], name[mark.end() :]
            whole = before.rstrip("_.") + after if before else after.lstrip("_")
            names.append((whole or "codewords", (before + imag + after).lower()))
    return names


def with_complex_parts(variables: Variables) -> Variables:
    """Join pairs such as CB_real and CB_imag into CB."""
    joined, by_lower = dict(variables), {name.lower(): name for name in variables}
    for name, real in arrays_of(variables).items():
        for whole, partner in () if np.iscomplexobj(real) or real.ndim < 2 else _part_names(name):
            other = by_lower.get(partner, "")
            imag = joined.get(other) if name in joined else None
            if imag is None or (not isinstance(imag, Unread) and np.iscomplexobj(imag)):
                continue
            del joined[name], joined[other]
            whole = f"{name}+{other}" if whole in joined else whole
            if isinstance(imag, Unread):
                joined[whole] = Unread(f"its imaginary part {other} is not read: {imag.reason}")
            elif imag.shape != real.shape:
                joined[whole] = Unread(f"{name} has shape {real.shape}, but {other} {imag.shape}")
            else:
                with np.errstate(invalid="ignore"):
                    joined[whole] = real + 1j * imag
    return joined


def _are_sparse(matrices: dict[str, Array]) -> bool:
    return any(np.iscomplexobj(m) and min(m.shape) > 1 and not m.all() for m in matrices.values())


def _stack(members: dict[int, str], variables: Variables) -> Array | Unread:
    values = arrays_of({name: variables[name] for name in members.values()})
    for name in members.values():
        if isinstance(value := variables[name], Unread):
            has_values = _are_sparse(values)
            reason = f"{name} is not read: {value.reason}"
            return value._replace(reason=reason, had_values=has_values or value.had_values)
    first = min(min(members), 1)
    if missing := [n for n in range(first, max(members)) if n not in members]:
        return Unread(
            f"number {missing[0]} is missing among {', '.join(values)}", _are_sparse(values)
        )
    if len({matrix.shape for matrix in values.values()}) > 1:
        shapes = ", ".join(f"{name} is {matrix.shape}" for name, matrix in values.items())
        return Unread(f"the users' shapes differ: {shapes}", _are_sparse(values))
    return np.stack(list(values.values()), axis=-1)


def with_stacked_users(variables: Variables) -> Variables:
    """Join matrices C1, C2, ..., or C0, C1, ..., into one array C1..CJ with the user last."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name in variables:
        if match := re.fullmatch(r"(.*?)([0-9]{1,3})([^0-9]*)", name):
            members = groups.setdefault((match[1].lower(), match[3].lower()), {})
            members.setdefault(int(match[2]), name)
    joined = dict(variables)
    for members in (dict(sorted(group.items())) for group in groups.values() if len(group) > 1):
        names = list(members.values())
        matrices = arrays_of({name: variables[name] for name in names}).values()
        are_users = all(m.ndim == 2 and not holds_several_users(m) for m in matrices)
        if are_users and any(matrix.size > 1 for matrix in matrices):
            joined = {name: value for name, value in joined.items() if name not in names}
            joined[f"{names[0]}..{names[-1]}"] = _stack(members, variables)
    return joined
