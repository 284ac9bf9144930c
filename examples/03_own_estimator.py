"""
Your own estimator against ours and the CRLB
============================================

This one is a matched filter: on each tap it gives each user the shift that correlates best. It
ignores the other users, so it floors.
"""

import matplotlib.pyplot as plt
import numpy as np

from otfs_scma import channels, plots, simulation
from otfs_scma.simulation import Receiver, Scenario


def matched_filter(y, frame, noise_variance):
    column = frame.grid.delay_bins - 1 - frame.max_delay
    dopplers = np.arange(-frame.max_doppler, frame.max_doppler + 1)
    delays = np.arange(frame.max_delay + 1)
    users = []
    for pilot in frame.pilot_grids[:, :, column]:
        shifted = np.array([np.roll(pilot, doppler) for doppler in dopplers])
        gains = shifted.conj() @ y[:, column:] / np.vdot(pilot, pilot)
        best = np.abs(gains).argmax(axis=0)
        users.append(channels.Paths(delays, dopplers[best], gains[best, delays]))
    return channels.Channel(users)


scenario = Scenario(
    snr_db=12,
    pilot_length=12,
    sweep={"pilot_snr_db": [0, 10, 20, 30, 40]},
    receivers=[
        Receiver("CRLB", estimator="crlb"),
        Receiver("matched filter", estimator=matched_filter, detector="none"),
        Receiver("adaptive", estimator="adaptive", detector="none"),
    ],
)
plots.curves(simulation.run(scenario, frames=200), metric="nmse_db")
plt.show()
