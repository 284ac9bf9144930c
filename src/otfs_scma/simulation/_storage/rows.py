"""From counts to the rows of a table."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from otfs_scma.channels import PathSet
from otfs_scma.channels._internal import source_of
from otfs_scma.codebooks import Codebook
from otfs_scma.grid._internal import is_dedicated, pilot_columns_of, pilot_length_of
from otfs_scma.metrics._internal import decibels
from otfs_scma.simulation._frames.tally import Tally
from otfs_scma.simulation._scenarios.identity import StoredCallable, name_of
from otfs_scma.simulation._scenarios.link import Link
from otfs_scma.simulation._scenarios.scenario import Scenario
from otfs_scma.simulation._scenarios.settings import FrozenMap, Settings
from otfs_scma.simulation._storage import export


@dataclass(frozen=True, kw_only=True)
class Row:
    """One receiver at one point. What the receiver does not measure is NaN.

    Examples
    --------
    >>> row = simulation.run(simulation.Scenario(snr_db=8), frames=2, workers=1).rows[0]
    >>> row.frames, row.stopped_by, len(row.user_ber)
    (2, 'max_frames', 6)
    """

    curve: str
    """The receiver's label, with the values of any sweep keys after the first."""
    receiver: str
    """The receiver's label."""
    point: int
    """The index into `Scenario.points`."""
    swept: Mapping[str, float | str]
    """The swept values, as numbers or names."""
    snr_db: float
    """The SNR of the data, SNR_d, in dB. It is filled in also where Eb/N0 was given."""
    pilot_snr_db: float
    """The SNR of the pilots, SNR_p, in dB."""
    frames: int
    """The number of frames, each with its own draw of the channel."""
    bits: int
    """The number of bits that all users sent. In a coded link these are information bits."""
    bit_errors: int
    """The number of bits in error."""
    ber: float
    """The bit error rate."""
    ber_low: float
    """The lower end of the 95% `ber_interval <otfs_scma.metrics.ber_interval>`."""
    ber_high: float
    """Its upper end, which is the bound to quote where there were no errors."""
    frame_errors: int
    """The number of frames with any bit in error."""
    ser: float
    """The share of codewords in error."""
    spectral_efficiency: float
    """The correct bits per cell, in bit/s/Hz. A dedicated pilot frame counts as overhead."""
    nmse_db: float
    """The estimation error over the channel power, each added over frames."""
    nmse_db_low: float
    """The lower end of an approximate 95% interval."""
    nmse_db_high: float
    """The upper end of that interval."""
    support_recovery: float
    """The share of estimates with exactly the true bins."""
    iterations: float
    """The estimator's `mean_iterations <otfs_scma.metrics.mean_iterations>`."""
    multiplications: float
    """The estimator's mean `multiplications <otfs_scma.metrics.multiplications>`."""
    stopped_by: str
    """The field of `Stop` that ended this row, or "unfinished"."""
    seconds: float
    """The computing time. In results of release 0.1.0 it is the whole point's."""
    user_ber: tuple[float, ...]
    """Each user's BER."""
    unreliable_frames: int = 0
    """The number of frames that were not ``reliable``. Their errors count like any others."""
    pilot_length: int = 0
    """The pilot length L_p, or 0 without pilots."""
    pilot_groups: int = 0
    """The number of columns that carry pilots."""
    max_delay: int = 0
    """The guard's length in delay bins."""
    max_doppler: int = 0
    """The guard's reach in Doppler bins."""
    overhead: float = math.nan
    """The share of the cells that carry no data. A dedicated pilot frame counts."""
    weak_interval: bool = False
    """Whether too few frames hold the errors for the BER's interval to be trusted."""
    missed_user_rate: float = math.nan
    """With ``active_users``: the share of active users to whom the estimate gave no path."""
    false_user_rate: float = math.nan
    """With ``active_users``: the share of silent users to whom it gave one."""
    blocks: int = 0
    """With ``code_rate``: the transport blocks that were sent, one per user and frame."""
    block_errors: int = 0
    """The number of blocks with any information bit in error."""
    bler: float = math.nan
    """The block error rate."""
    bler_low: float = math.nan
    """The lower end of its 95% interval."""
    bler_high: float = math.nan
    """Its upper end, which is the bound to quote where there were no errors."""
    throughput: float = math.nan
    """The information bits of the correct blocks per cell, in bit/s/Hz."""


def _name(value: Any, position: int) -> float | str:
    if isinstance(value, Codebook):
        return value.name or f"{value.n_users}×{value.n_resources}, A = {value.alphabet_size}"
    if isinstance(value, PathSet):
        return Path(source_of(value)["file"]).stem
    if callable(value):
        return name_of(value)
    if isinstance(value, tuple):
        is_short = len(value) <= 16 and not isinstance(value[0], tuple)
        return (
            "[" + ", ".join(f"{item:g}" for item in value) + "]" if is_short else f"#{position + 1}"
        )
    return str(value) if value is None or isinstance(value, bool | str) else value


def _names(values: Sequence[Any]) -> list[float | str]:
    """Name the values of one sweep key, so that no two different ones share a name."""
    names = [_name(value, position) for position, value in enumerate(values)]
    clash = len(set(names)) < len(names) and any(isinstance(name, str) for name in names)
    return [f"{name} #{position + 1}" for position, name in enumerate(names)] if clash else names


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def _user_bers(tally: Tally) -> tuple[float, ...]:
    frames = tally.user_frames or (1,) * len(tally.user_errors)
    pairs = zip(tally.user_errors, frames, strict=False)
    return tuple(_ratio(errors * sum(frames), tally.bits * own) for errors, own in pairs)


def _measures(tally: Tally) -> dict[str, Any]:
    low, high = tally.interval() if tally.bits else (math.nan, math.nan)
    nmse = (
        decibels(tally.estimation_error, tally.channel_power) if tally.channel_power else math.nan
    )
    # The relative error of a sum over frames, taken as log-normal.
    spread = _ratio(tally.squared_estimation_error, tally.estimation_error**2) - 1 / tally.frames
    margin = (
        1.96
        * 10
        / math.log(10)
        * math.sqrt(max(_ratio(spread * tally.frames, tally.frames - 1), 0))
    )
    bler = _ratio(tally.block_errors, tally.blocks)
    bler_low, bler_high = tally.block_interval() if tally.blocks else (math.nan, math.nan)
    return {
        "blocks": tally.blocks,
        "block_errors": tally.block_errors,
        "bler": bler,
        "bler_low": bler_low,
        "bler_high": bler_high,
        "throughput": _ratio((1 - bler) * tally.bits, tally.cells),
        "frames": tally.frames,
        "bits": tally.bits,
        "bit_errors": tally.bit_errors,
        "ber": _ratio(tally.bit_errors, tally.bits),
        "ber_low": low,
        "ber_high": high,
        "frame_errors": tally.frame_errors,
        "unreliable_frames": tally.unreliable_frames,
        "ser": _ratio(tally.symbol_errors, tally.symbols),
        "spectral_efficiency": _ratio(tally.bits - tally.bit_errors, tally.cells),
        "nmse_db": nmse,
        "nmse_db_low": nmse - margin,
        "nmse_db_high": nmse + margin,
        "support_recovery": _ratio(tally.supports_recovered, tally.supports_judged),
        "iterations": _ratio(tally.iterations, tally.estimates) or math.nan,
        "multiplications": _ratio(tally.multiplications, tally.estimates) or math.nan,
        "user_ber": _user_bers(tally),
        "weak_interval": tally.is_weak,
        "missed_user_rate": _ratio(tally.missed_users, tally.active_users),
        "false_user_rate": _ratio(tally.false_users, tally.silent_users),
    }


def _snr_db(settings: Settings, rate: float) -> float:
    book = settings.codebook
    if settings.snr_db is not None or not isinstance(book, Codebook):
        return float(settings.snr_db or 0)
    return round(
        decibels(book.cell_energy * rate, book.noise_variance(ebn0_db=settings.ebn0_db)), 12
    )


def _without_levels(settings: Settings) -> Settings:
    """The layout does not depend on them, nor on what a user's channel model does."""
    channel = settings.channel
    model = StoredCallable("", "") if callable(channel) else channel
    code = StoredCallable("", "") if callable(settings.code) else settings.code
    return replace(settings, code=code, snr_db=0.0, ebn0_db=None, pilot_snr_db=0.0, channel=model)


def _layout(settings: Settings) -> tuple[float, dict[str, Any]]:
    link = Link(settings, draft=True)
    sounding, data = link.pilot_frame, link.frame.data_mask
    columns = link.grid.delay_bins if is_dedicated(sounding) else len(pilot_columns_of(sounding))
    return link.rate, {
        "pilot_length": pilot_length_of(sounding),
        "pilot_groups": 0 if sounding.pilots is None else columns,
        "max_delay": link.max_delay,
        "max_doppler": link.max_doppler,
        "overhead": 1 - float(data.mean()) / (2 if is_dedicated(sounding) else 1),
    }


class Counted(NamedTuple):
    receiver: int
    point: int
    tally: Tally
    reason: str | None
    seconds: float


def build_rows(scenario: Scenario, counted: Iterable[Counted]) -> tuple[Row, ...]:
    names, points, rows = {key: _names(v) for key, v in scenario.sweep.items()}, scenario.points, []
    layout = functools.cache(_layout)
    for task in sorted((task for task in counted if task.tally.frames), key=lambda task: task[:2]):
        receiver, swept, rest = scenario.receivers[task.receiver], {}, task.point
        for key, options in names.items():
            rest, position = divmod(rest, len(options))
            swept[key] = options[position]
        others = [f"{key} = {export.short(value)}" for key, value in list(swept.items())[1:]]
        settings = scenario._settings(points[task.point], receiver)
        rate, of_layout = layout(_without_levels(settings))
        row = Row(
            curve=", ".join([receiver.label, *others]),
            receiver=receiver.label,
            point=task.point,
            swept=FrozenMap(swept),
            snr_db=_snr_db(settings, rate),
            pilot_snr_db=settings.pilot_snr_db,
            stopped_by=task.reason or "unfinished",
            seconds=task.seconds,
            **_measures(task.tally),
            **of_layout,
        )
        rows.append(row)
    return tuple(rows)
