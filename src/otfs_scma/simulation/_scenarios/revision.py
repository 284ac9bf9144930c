"""Changing some settings of a scenario, so that each change either applies or is refused."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from otfs_scma.channels._internal import PROFILES, profile_in_bins
from otfs_scma.simulation._scenarios.options import (
    checked_option,
    is_option,
    settings_and_options,
    with_options,
    without_options,
)
from otfs_scma.simulation._scenarios.propagation import (
    CARRIER_HZ,
    CHANNEL_SETTINGS,
    settings_of_channel,
)
from otfs_scma.simulation._scenarios.ranges import expanded
from otfs_scma.simulation._scenarios.receiver import Receiver
from otfs_scma.simulation._scenarios.scenario import Scenario
from otfs_scma.simulation._scenarios.settings import (
    LIST_SETTINGS,
    SETTINGS,
    SNR_SETTINGS,
    checked,
)

# Each group says one thing in several ways, so that giving one replaces the others.
_RIVALS = SNR_SETTINGS, ("paths", "delays")


def _values(scenario: Scenario, name: str) -> list[Any]:
    return list(scenario.sweep.get(name, [getattr(scenario, name)]))


def _is_swept(name: str, value: Any) -> bool:
    return isinstance(value, list) and (
        name not in (*LIST_SETTINGS, "pilots") or any(isinstance(v, list | str) for v in value)
    )


def _read(name: str, value: Any) -> Any:
    """None asks for the default, and so does the word, where no setting could mean more by it."""
    default = SETTINGS[name].default
    if isinstance(value, list):
        return [_read(name, item) for item in value]
    is_none = value is None or (default is None and str(value).lower() == "none")
    return default if is_none else expanded(value)


def _check_receivers(scenario: Scenario, changes: Mapping[str, Any]) -> None:
    for name, value in changes.items():
        labels = [
            repr(receiver.label)
            for receiver in scenario.receivers
            if name in receiver.settings
            and (_is_swept(name, value) or receiver.settings[name] != checked(name, value))
        ]
        if labels:
            raise ValueError(
                f"{name} would not change for the receivers that set it themselves: "
                f"{', '.join(labels)}. Edit their settings in the scenario's file, which "
                "`otfs-scma init` writes for a preset"
            )


def _new_channels(scenario: Scenario, changes: Mapping[str, Any]) -> list[Any]:
    given = changes.get("channel", [])
    channels = [checked("channel", c) for c in (given if isinstance(given, list) else [given])]
    return [] if channels == _values(scenario, "channel") else channels


def _is_scalable(channel: Any) -> bool:
    return isinstance(channel, str) and channel in PROFILES and PROFILES[channel].scalable


def _replaced(scenario: Scenario, changes: Mapping[str, Any]) -> Iterator[str]:
    """The settings that the changes take the place of."""
    for group in _RIVALS:
        if any(changes.get(name) is not None for name in group):
            yield from group
    for channel in _new_channels(scenario, changes):
        yield from (name for name in CHANNEL_SETTINGS if name not in settings_of_channel(channel))
        yield from ("max_delay", "max_doppler")
        if not _is_scalable(channel):
            yield "delay_spread_s"


def _matching_speed(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, float]:
    """A profile needs a speed. Without one, it keeps the Doppler spread of the paths before it."""
    needs_one = any("speed_kmh" in settings_of_channel(c) for c in _new_channels(scenario, changes))
    if not needs_one or "speed_kmh" in changes or _values(scenario, "channel") != ["rayleigh"]:
        return {}
    links = [link for *_, link in scenario._draft_links() if not link.is_plain]
    carrier_hz = changes.get("carrier_hz") or CARRIER_HZ
    # The Doppler shift is in proportion to the speed, and the same for all profiles.
    speeds = {
        math.floor(link.max_doppler / profile_in_bins("EVA", link.grid, 1, carrier_hz, None)[2])
        for link in links
        if not isinstance(carrier_hz, list)
    }
    if len(speeds) != 1:
        return {}
    (speed,) = speeds
    warnings.warn(
        f"the new channel needs a speed, and gets speed_kmh = {speed}, which has the Doppler "
        "spread of the channel that it replaces; set speed_kmh for another",
        stacklevel=3,
    )
    return {"speed_kmh": speed}


def _warn_of_idle_changes(scenario: Scenario, changes: Mapping[str, Any]) -> None:
    used = [link.settings for *_, link in scenario._draft_links()]
    for name in changes:
        if name.startswith("pilot") and all(s.pilots == "none" for s in used):
            cause = "no receiver of this scenario has pilots"
        elif name == "waveform" and all(s.waveform == "none" for s in used):
            cause = "the receivers are those of plain SCMA"
        else:
            continue
        if changes[name] not in ("none", SETTINGS[name].default):
            warnings.warn(f"the change of {name} has no effect, because {cause}", stacklevel=3)


def _with_options(
    receivers: Sequence[Receiver], sweep: dict[str, Any], options: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Receiver]]:
    """An option has no value but a receiver's own or a swept one, so a change replaces both."""
    swept = {key: value for key, value in options.items() if isinstance(value, list)}
    fixed = {
        key: checked_option(key, value)
        for key, value in options.items()
        if key not in swept and value is not None
    }
    kept = {key: values for key, values in sweep.items() if key in swept or key not in options}
    return kept | swept, [with_options(without_options(r, options), fixed) for r in receivers]


def revised(scenario: Scenario, given: Mapping[str, Any], snrs: list[float] | None) -> Scenario:
    """A single value fixes a setting, also a swept one. A list sweeps it, and None unsets it."""
    given = settings_and_options("--set", given, scenario.receivers, "title")
    changes = {name: _read(name, value) for name, value in given.items() if name in SETTINGS}
    if snrs is not None:
        if any(changes.get(name) is not None for name in SNR_SETTINGS):
            raise ValueError("give the SNRs once, with --snr or with --set")
        # They are of the scenario's own kind, unless that is unset.
        free = [name for name in SNR_SETTINGS if name not in changes] or ["snr_db"]
        changes[next((n for n in free if _values(scenario, n) != [None]), free[0])] = snrs
    _check_receivers(scenario, changes)
    added = _matching_speed(scenario, changes)
    unset = {
        name: SETTINGS[name].default
        for name in _replaced(scenario, changes)
        if name not in changes and _values(scenario, name) != [SETTINGS[name].default]
    }
    sweep, fixed = dict(scenario.sweep), dict[str, Any]()
    for name, value in (unset | added | changes).items():
        if not _is_swept(name, value):
            fixed[name] = value
            sweep.pop(name, None)
        elif name in SNR_SETTINGS and name not in sweep:
            sweep = {name: value} | sweep
        else:
            sweep[name] = value
    options = {key: expanded(value) for key, value in given.items() if is_option(key)}
    sweep, fixed["receivers"] = _with_options(scenario.receivers, sweep, options)
    told = [f"{n} unset" if v is None else f"{n} = {v}" for n, v in (given | added).items()]
    told += [f"{name} unset" for name in unset]
    if "title" in given:
        fixed["title"] = "" if given["title"] is None else given["title"]
    elif given and scenario.title:
        fixed["title"] = f"{scenario.title}; changed: {', '.join(told)}"
    result = dataclasses.replace(scenario, sweep=sweep, **fixed)
    _warn_of_idle_changes(result, changes)
    return result
