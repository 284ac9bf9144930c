"""Enumeration with fractional Doppler: near bins stand in for a path, and the rest is cancelled."""

import dataclasses

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._effect import on_grids
from otfs_scma.channels._paths import PathTable
from otfs_scma.channels._taps import mean_turn
from otfs_scma.detectors._ep import chance_level
from otfs_scma.detectors._job import Job
from otfs_scma.detectors._link import Reception
from otfs_scma.detectors._repair import enumerate_cells, repair, residual, residual_of_words
from otfs_scma.grid._transforms import to_doppler, to_time

_NEAR_BINS = np.arange(-2, 3)
# Bins below this share of the strongest are left to the cancellation.
_FAINT = 1e-3


def centred(reception: Reception) -> Reception:
    """Remove the Doppler offset that the paths share, as a line of sight does. Nothing is lost."""
    paths, dd = reception.paths, reception.frame.grid
    powers = np.abs(paths.gains / np.abs(paths.gains).max()) ** 2
    offset = np.angle(powers @ np.exp(2j * np.pi * paths.dopplers)) / (2 * np.pi)
    times = np.arange(dd.doppler_bins)[:, None] / dd.doppler_bins + dd._ramp * np.arange(
        dd.delay_bins
    )
    y = to_doppler(to_time(reception.y) * np.exp(-2j * np.pi * offset * times))
    gains = paths.gains * np.exp(-2j * np.pi * offset * dd._ramp * paths.delays)
    return dataclasses.replace(
        reception, y=y, paths=paths._replace(dopplers=paths.dopplers - offset, gains=gains)
    )


def _near_bins(reception: Reception) -> PathTable:
    paths, dd = reception.paths, reception.frame.grid
    bins = np.rint(paths.dopplers)[:, None] + _NEAR_BINS[np.abs(_NEAR_BINS) < dd.doppler_bins / 2]
    offsets = paths.dopplers[:, None] - bins
    middle = np.exp(2j * np.pi * offsets * dd._ramp * dd.delay_bins / 2)
    gains = paths.gains[:, None] * mean_turn(offsets, dd.doppler_bins) * middle
    users, delays = (np.repeat(column, bins.shape[1]) for column in paths[:2])
    table = PathTable(users, delays, bins.ravel(), gains.ravel()).merged()
    sizes, strongest = np.abs(table.gains), np.zeros(reception.frame.book.n_users)
    np.maximum.at(strongest, table.users, sizes)
    return table.select(sizes > _FAINT**0.5 * strongest[table.users])


def _stand_in(
    reception: Reception, paths: PathTable, x: Array, left: Array, disturbance: float
) -> Reception:
    frame = reception.frame
    y = left + on_grids(paths, x - frame.pilot_grids, frame.grid)
    return dataclasses.replace(reception, paths=paths, y=y, disturbance=disturbance)


def repair_worst(job: Job, reception: Reception, noise: float) -> int:
    """Enumerate afresh around the cells that the present decisions explain worst."""
    x, left = residual(reception, job.posteriors)
    energies = np.abs(left) ** 2
    # Far above the noise every cell shows some leakage, so the worst cells go first.
    level = max(chance_level(reception) * noise, 0.1 * energies.max())
    suspect = energies >= min(level, energies.max())
    # A wrong decision also misleads the cancellation, by a share of what it leaves unexplained.
    stand_in = _stand_in(
        reception, _near_bins(reception), x, left, noise + 0.03 * energies[suspect].mean()
    )
    return repair(job, stand_in, suspect, reception.mean_degree)


def enumerate_all(job: Job, reception: Reception, noise: float) -> int:
    """Enumerate the whole frame afresh; the present posteriors only cancel the far bins."""
    frame, paths = reception.frame, _near_bins(reception)
    book, weights = frame.book, np.asarray(job.posteriors, float)
    means = weights @ book.codewords
    x, left = residual_of_words(reception, means)
    total, near = (np.sum(np.abs(table.gains) ** 2) for table in (reception.paths, paths))
    doubt = (
        max(book.codeword_energy - np.mean(np.sum(np.abs(means) ** 2, axis=-1)), 0)
        / book.n_resources
    )
    errors = total * doubt * (weights.max(axis=-1).mean() < 0.999) + 3 * max(
        np.mean(np.abs(left) ** 2) - noise, 0
    )
    disturbance = noise + max(1 - near / total, 0.01) * errors
    return enumerate_cells(job, _stand_in(reception, paths, x, left, disturbance))
