"""How a link's energy is divided between its data and its pilots."""

import dataclasses
import functools
import math
from typing import Any

from otfs_scma.grid import Afdm
from otfs_scma.grid._internal import SEEDED_LAYOUTS
from otfs_scma.metrics._internal import Budget, energy_per_bit
from otfs_scma.simulation._scenarios.framing import Framing
from otfs_scma.simulation._scenarios.identity import StoredCallable
from otfs_scma.simulation._scenarios.settings import (
    SNR_SETTINGS,
    Settings,
)


def has_fixed_share(s: Settings) -> bool:
    """Whether the pilots' energy follows the data's, so that SNR_p plays no part."""
    return s.pilots != "none" and (s.pilot_share is not None or s.pilot_layout in SEEDED_LAYOUTS)


def check_one_snr(s: Settings) -> None:
    given = [name for name in SNR_SETTINGS if getattr(s, name) is not None]
    if not given:
        raise ValueError("give snr_db or ebn0_db or total_ebn0_db, as a setting or in the sweep")
    if len(given) > 1:
        raise ValueError(
            f"give exactly one of snr_db, ebn0_db and total_ebn0_db, got {' and '.join(given)}"
        )


def without_levels(s: Settings) -> Settings:
    """The layout does not depend on them, nor on what a user's channel model or waveform does."""
    own = [name for name in ("channel", "code") if callable(getattr(s, name))]
    if not (isinstance(s.waveform, str) or type(s.waveform) is Afdm):
        own.append("waveform")
    changes: dict[str, Any] = dict.fromkeys((*SNR_SETTINGS, "amplifier_backoff_db"))
    changes |= {"snr_db": 0.0, "pilot_snr_db": 0.0} | dict.fromkeys(own, StoredCallable("", ""))
    return dataclasses.replace(s, **changes)


def for_layout(s: Settings) -> tuple[Settings, bool]:
    """Return the settings that fix the layout and its energy, and whether a draft will do.

    Designing pilots is slow, and moves their energy only where one prefix copies some.
    """
    if s.waveform == "none":
        s = dataclasses.replace(s, prefix_length=0)  # Plain SCMA sends its blocks as they are.
    has_one_prefix = s.prefix == "frame" and s.prefix_length > 0
    return s, s.pilots == "none" or (s.pilots in ("learned", "evolved") and not has_one_prefix)


def pilot_boost_db(s: Settings, snr_db: float) -> float:
    """SNR_p − SNR_d of embedded pilots."""
    if s.pilot_share is None or s.pilots == "none" or s.pilot_layout in SEEDED_LAYOUTS:
        return s.pilot_snr_db - snr_db
    data, pilots = budget_of(without_levels(dataclasses.replace(s, pilot_share=None))).at_0_db
    return 10 * math.log10(s.pilot_share / (1 - s.pilot_share) * data / pilots)


@functools.lru_cache(maxsize=64)
def budget_of(s: Settings) -> Budget:
    """The settings are `without_levels`."""
    s, draft = for_layout(s)
    framing = Framing(s, draft=draft)
    frames, noise = framing.frames(pilot_boost_db(s, 0)), framing.book.noise_variance(snr_db=0)
    at_0_db = energy_per_bit(*frames, s.link == "downlink", framing.rate, noise)
    return Budget(at_0_db, has_fixed_share(s))


def data_snr_db(s: Settings) -> float | None:
    """SNR_d as it was given, or as the total leaves it. It is None where Eb/N0 was given."""
    if s.total_ebn0_db is None:
        return s.snr_db
    return budget_of(without_levels(s)).snr_db(s.total_ebn0_db, s.pilot_snr_db)
