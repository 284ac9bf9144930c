"""One link: its frames at their SNR, its code and its channel."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from otfs_scma.codes import PerUser
from otfs_scma.codes._internal import flaw_of
from otfs_scma.simulation._scenarios.budget import (
    check_one_snr,
    data_snr_db,
    for_layout,
    has_fixed_share,
    pilot_boost_db,
)
from otfs_scma.simulation._scenarios.framing import Framing
from otfs_scma.simulation._scenarios.settings import (
    SETTINGS,
    Settings,
)

# No link has a user this weak, except to switch it off.
_SILENT_DB = -80
# An error of this share of the noise, from each user, moves a curve by some tenths of a decibel.
_NOTABLE_DRIFT = 0.02


class Link(Framing):
    def __init__(self, settings: Settings, *, draft: bool = False) -> None:
        check_one_snr(s := settings)
        super().__init__(s, draft=draft)
        self.noise_variance = self.book.noise_variance(snr_db=data_snr_db(s), ebn0_db=s.ebn0_db)
        self.noise_variance /= 1 if s.ebn0_db is None else self.rate
        self.snr_db = 10 * math.log10(self.book.cell_energy / self.noise_variance)
        self.frame, self.pilot_frame = self.frames(pilot_boost_db(s, self.snr_db))

    @functools.cached_property
    def code(self) -> PerUser | None:
        s, n = self.settings, self.frame.n_bits
        if s.code_rate is None:
            return None
        k = round(self.rate * n)
        code = PerUser(
            s.code(k, n) if callable(s.code) else self._transport_block(n), self.book.n_users
        )
        if (code.k, code.n) != (k, n):
            raise ValueError(
                f"the code has k={code.k} and n={code.n}, but was asked for {k} and {n}"
            )
        return code

    def doubts(self, has_true_channel: bool) -> Iterator[str]:
        """Say what would run, but would hardly give the curve that was meant."""
        s = self.settings
        if min(s.user_power_db or [0]) <= _SILENT_DB:
            yield (
                "users that user_power_db silences are still scored, at a BER of one half; "
                "use active_users to switch users off"
            )
        if has_fixed_share(s) and s.pilot_snr_db != SETTINGS["pilot_snr_db"].default:
            yield "pilot_snr_db has no effect, because pilot_share sets these pilots' energy"
        if (s.amplifier_backoff_db or 0) < 0:
            yield (
                f"amplifier_backoff_db={s.amplifier_backoff_db:g} puts the mean power above "
                "saturation; a back-off below saturation is positive"
            )
        if self.grid.prefix_length > s.prefix_length:
            yield (
                f"prefix_length={s.prefix_length} cannot hold the timing errors beside the "
                f"channel's delays, so it grows to {self.grid.prefix_length}, which costs energy "
                "and time; give that length, or a smaller timing_error_s"
            )
        drift = self.impairments.drift * 10 ** (self.snr_db / 10)
        if has_true_channel and drift > _NOTABLE_DRIFT:
            yield (
                "the true channel leaves out the phase noise, which is strong enough here to cause "
                "errors, so this curve is no bound; give it settings={'phase_noise_hz': 0}"
            )
        is_ldpc = s.code_rate is not None and not callable(s.code)
        if is_ldpc and (flaw := flaw_of(self._transport_block(self.frame.n_bits))):
            yield f"code_rate={s.code_rate} is too high for this frame: {flaw}"
        if s.waveform == "ofdm" and s.channel != "awgn":
            cure = "ordinary OFDM has pulse='rectangular' and prefix='symbol'"
            if s.pulse == "ideal":
                yield (
                    "with the ideal pulse, OFDM has no interference between subcarriers at any "
                    f"speed; {cure}"
                )
            elif s.prefix != "symbol" and self.max_delay:
                yield (
                    f"with prefix={s.prefix!r}, OFDM's symbols have no cyclic prefix of their own, "
                    f"so echoes cause an error floor at any speed; {cure}"
                )

    def check_channel(self) -> None:
        if not callable(self.settings.channel):
            self.propagation.draw(np.random.default_rng(0))


def layout_link(s: Settings) -> Link:
    """The settings are `without_levels`."""
    s, draft = for_layout(s)
    return Link(s, draft=draft)
