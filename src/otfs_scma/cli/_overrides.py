"""Changes to a scenario that are given on the command line."""

import argparse
import dataclasses
import tomllib
from collections.abc import Sequence
from typing import Any

from otfs_scma.simulation import Scenario
from otfs_scma.simulation._internal import LIST_SETTINGS, SETTINGS, expanded, known_keys


def assignment(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE as a scenario file would. A name needs no quotes, and a list no brackets."""
    name, is_assigned, value = (part.strip() for part in text.partition("="))
    if not (name and is_assigned and value):
        raise argparse.ArgumentTypeError(f"write it as KEY=VALUE, such as paths=4, not {text!r}")
    try:
        literal = value.lower() if value.lower() in ("true", "false") else value
        return name, tomllib.loads(f"value = {literal}")["value"]
    except tomllib.TOMLDecodeError:
        items = [item for item in value.strip("[]").split(",") if item.strip()]
        return name, [assignment(f"_={item}")[1] for item in items] if "," in value else value


def levels(text: str) -> list[float]:
    """Read MATLAB's FIRST:STEP:LAST or FIRST:LAST, or values with commas between them."""
    try:
        return [float(part) for part in (expanded(text) if ":" in text else text.split(","))]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"write it as FIRST:STEP:LAST or as a list, such as 0:2:20 or 4,8,12, not {text!r}"
    )


def overridden(
    scenario: Scenario, assignments: Sequence[tuple[str, Any]], snrs: list[float] | None
) -> Scenario:
    """A single value fixes a setting, also a swept one. A list sweeps it."""
    sweep, fixed = dict(scenario.sweep), dict[str, Any]()
    for name, value in known_keys("--set", dict(assignments), [*SETTINGS, "title"]).items():
        if isinstance(value, list) and (name not in LIST_SETTINGS or isinstance(value[0], list)):
            sweep[name] = value
        else:
            fixed[name] = value
            sweep.pop(name, None)
    if snrs is not None:
        axis = "ebn0_db" if "ebn0_db" in sweep or scenario.ebn0_db is not None else "snr_db"
        sweep = sweep | {axis: snrs} if axis in sweep else {axis: snrs} | sweep
    if assignments and scenario.title:
        changes = ", ".join(f"{name} = {value}" for name, value in assignments)
        fixed.setdefault("title", f"{scenario.title}; changed: {changes}")
    return dataclasses.replace(scenario, sweep=sweep, **fixed)
