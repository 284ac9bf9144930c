"""A small scenario, and what must be equal between two runs of it."""

import dataclasses

from otfs_scma.simulation import Receiver, Scenario, Stop

SMALL = Scenario(
    doppler_bins=16,
    delay_bins=8,
    pilot_length=12,
    sweep={"snr_db": [6, 14]},
    receivers=[Receiver("estimated"), Receiver("perfect", estimator="perfect")],
    stop=Stop(frame_errors=12, min_frames=16, max_frames=60),
)


def variant(**changes):
    return dataclasses.replace(SMALL, **changes)


def counts(results):
    names = (
        "curve",
        "point",
        "frames",
        "bits",
        "bit_errors",
        "frame_errors",
        "user_ber",
        "stopped_by",
    )
    return [tuple(getattr(row, name) for name in names) for row in results.rows]
