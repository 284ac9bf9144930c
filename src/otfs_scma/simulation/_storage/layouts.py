"""The columns of a row that follow from its settings, and so need no counts."""

import math
from typing import Any, NamedTuple

import numpy as np

from otfs_scma.grid._internal import is_dedicated, pilot_columns_of, pilot_length_of
from otfs_scma.metrics._internal import Budget, decibels, transmitted
from otfs_scma.simulation._scenarios.budget import budget_of, data_snr_db
from otfs_scma.simulation._scenarios.link import layout_link
from otfs_scma.simulation._scenarios.settings import Settings


class Layout(NamedTuple):
    """What all rows share that differ only in their SNRs."""

    snr_over_ebn0_db: float
    budget: Budget
    pilot_boost_db: float  # SNR_p − SNR_d, where the pilots take a share of the energy
    samples_per_cell: float
    sizes: dict[str, Any]

    def columns(self, settings: Settings) -> dict[str, Any]:
        snr_db = float(data_snr_db(settings) or 0)
        if settings.ebn0_db is not None:
            snr_db = round(settings.ebn0_db + self.snr_over_ebn0_db, 12)
        energy, asked = self.budget.at(snr_db, settings.pilot_snr_db), settings.total_ebn0_db
        is_tied = self.budget.has_fixed_share
        return self.sizes | {
            "snr_db": snr_db,
            "pilot_snr_db": snr_db + self.pilot_boost_db if is_tied else settings.pilot_snr_db,
            "pilot_share": energy.pilot_share,
            "total_ebn0_db": round(10 * math.log10(energy.total), 12) if asked is None else asked,
        }


def layout_of(settings: Settings) -> Layout:
    """`settings` are `without_levels`."""
    link = layout_link(settings)
    book, frame, sounding = link.book, link.frame, link.pilot_frame
    columns = link.grid.delay_bins if is_dedicated(sounding) else len(pilot_columns_of(sounding))
    pilots = np.abs(transmitted(sounding.pilot_grids, settings.link == "downlink")) ** 2
    return Layout(
        decibels(book.cell_energy * link.rate, book.noise_variance(ebn0_db=0)),
        budget_of(settings),
        decibels(float(pilots.sum()) / max(int(np.count_nonzero(pilots)), 1), book.cell_energy),
        link.grid.n_samples / frame.data_mask.size,
        {
            "pilot_length": pilot_length_of(sounding),
            "pilot_groups": 0 if sounding.pilots is None else columns,
            "max_delay": link.max_delay,
            "max_doppler": link.max_doppler,
            "overhead": 1 - float(frame.data_mask.mean()) / (2 if is_dedicated(sounding) else 1),
        },
    )
