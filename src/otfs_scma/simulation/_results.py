"""The outcome of a sweep."""

import functools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from otfs_scma import _files
from otfs_scma.codebooks import Codebook
from otfs_scma.metrics._internal import decibels
from otfs_scma.simulation import _export
from otfs_scma.simulation._identity import identify
from otfs_scma.simulation._ledger import PointLedger
from otfs_scma.simulation._link import Link
from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._settings import FrozenMap, Settings
from otfs_scma.simulation._tally import Tally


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
    """SNR_d, also where Eb/N0 was given."""
    pilot_snr_db: float
    """SNR_p."""
    frames: int
    """Channel draws."""
    bits: int
    """Bits sent by all users."""
    bit_errors: int
    """Bits in error."""
    ber: float
    """Their ratio."""
    ber_low: float
    """The lower end of the 95% `ber_interval <otfs_scma.metrics.ber_interval>`."""
    ber_high: float
    """Its upper end, which is the bound to quote where there were no errors."""
    frame_errors: int
    """Frames with any bit in error."""
    ser: float
    """The share of codewords in error."""
    spectral_efficiency: float
    """Correct bits a cell, in bit/s/Hz. A dedicated pilot frame counts as overhead."""
    nmse_db: float
    """The estimation error over the channel power, each added over frames."""
    nmse_db_low: float
    """The lower end of an approximate 95% interval."""
    nmse_db_high: float
    """Its upper end."""
    support_recovery: float
    """The share of estimates with exactly the true bins."""
    iterations: float
    """The estimator's `mean_iterations <otfs_scma.metrics.mean_iterations>`."""
    multiplications: float
    """The estimator's mean `multiplications <otfs_scma.metrics.multiplications>`."""
    stopped_by: str
    """The field of `Stop` that ended the point, or "unfinished"."""
    seconds: float
    """The computing time of the point, for all its receivers."""
    user_ber: tuple[float, ...]
    """Each user's BER."""
    unreliable_frames: int = 0
    """Frames whose detection was not ``reliable``. Their errors count like any others."""
    pilot_length: int = 0
    """L_p, or 0 without pilots."""
    pilot_groups: int = 0
    """The number of columns that carry pilots."""
    max_delay: int = 0
    """The guard's length in delay bins."""
    max_doppler: int = 0
    """The guard's reach in Doppler bins."""
    overhead: float = math.nan
    """The share of the cells that carry no data. A dedicated pilot frame counts."""


def _name(value: Any, position: int) -> float | str:
    if isinstance(value, Codebook):
        return value.name or f"#{position + 1}"
    if callable(value):
        return identify(value).name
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
    return {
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
        "user_ber": tuple(
            errors * len(tally.user_errors) / tally.bits for errors in tally.user_errors
        ),
    }


def _snr_db(settings: Settings) -> float:
    book = settings.codebook
    if settings.snr_db is not None or not isinstance(book, Codebook):
        return float(settings.snr_db or 0)
    return round(decibels(book.cell_energy, book.noise_variance(ebn0_db=settings.ebn0_db)), 12)


def _layout(settings: Settings) -> dict[str, Any]:
    link = Link(settings, draft=True)
    sounding, data = link.pilot_frame, link.frame.data_mask
    columns = link.grid.delay_bins if sounding._is_dedicated else len(sounding._pilot_columns)
    return {
        "pilot_length": sounding._pilot_length,
        "pilot_groups": 0 if sounding.pilots is None else columns,
        "max_delay": link.max_delay,
        "max_doppler": link.max_doppler,
        "overhead": 1 - float(data.mean()) / (2 if sounding._is_dedicated else 1),
    }


def build_rows(scenario: Scenario, ledgers: Sequence[PointLedger]) -> tuple[Row, ...]:
    names, points, rows = {key: _names(v) for key, v in scenario.sweep.items()}, scenario.points, []
    layout = functools.cache(_layout)
    for index, receiver in enumerate(scenario.receivers):
        for ledger in (ledger for ledger in ledgers if ledger.tallies[index].frames):
            swept, rest = {}, ledger.point
            for key, options in names.items():
                rest, position = divmod(rest, len(options))
                swept[key] = options[position]
            others = [f"{key} = {_export.short(value)}" for key, value in list(swept.items())[1:]]
            settings = scenario._settings(points[ledger.point], receiver)
            row = Row(
                curve=", ".join([receiver.label, *others]),
                receiver=receiver.label,
                point=ledger.point,
                swept=FrozenMap(swept),
                snr_db=_snr_db(settings),
                pilot_snr_db=settings.pilot_snr_db,
                stopped_by=ledger.reason or "unfinished",
                seconds=ledger.seconds,
                **_measures(ledger.tallies[index]),
                **layout(replace(settings, snr_db=0.0, ebn0_db=None, pilot_snr_db=0.0)),
            )
            rows.append(row)
    return tuple(rows)


@dataclass(frozen=True, repr=False)
class Results:
    """What `run`, `load_results` and `merge` return. Printing it gives a table.

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(sweep={"snr_db": [4, 8]}), frames=2, workers=1)
    >>> [row.snr_db for row in results.curves["adaptive + auto"]]
    [4.0, 8.0]
    """

    scenario: Scenario
    """What was run, with its seed. Loaded from disk, a callable is only a name."""
    rows: tuple[Row, ...]
    """One for each receiver and each point that has frames."""
    package_version: str
    """The release that ran it."""

    @property
    def curves(self) -> dict[str, tuple[Row, ...]]:
        """The rows of each curve."""
        curves: dict[str, list[Row]] = {}
        for row in self.rows:
            curves.setdefault(row.curve, []).append(row)
        return {name: tuple(rows) for name, rows in curves.items()}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as UTF-8 CSV. A label that starts like a formula gets a leading ``'``.

        Examples
        --------
        >>> simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1).to_csv("ber.csv")
        """
        _files.write_atomically(Path(path), _export.as_csv(_export.records(self.rows)))

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MATLAB file with one variable for each CSV column, and the scenario as JSON.

        Examples
        --------
        >>> simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1).to_mat("ber.mat")
        """
        content = _export.as_mat(_export.records(self.rows), self.scenario, self.package_version)
        _files.write_atomically(Path(path), content)

    def __repr__(self) -> str:
        return _export.as_table(
            _export.records(self.rows), next(iter(self.scenario.sweep), "snr_db")
        )
