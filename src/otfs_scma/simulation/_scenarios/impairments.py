"""The errors of a link's clocks and oscillators, and the room that its frames make for them."""

import dataclasses
import math

import numpy as np

from otfs_scma.channels import Channel
from otfs_scma.channels._internal import channel_from_table, paths_of
from otfs_scma.grid import Grid
from otfs_scma.simulation._scenarios.settings import Settings

# The search takes in this share of a Lorentzian line's power.
_LINE_SHARE = 0.99


def _rounded_up(bins: float) -> int:
    """A whole bin that was given in seconds or hertz stays a whole bin."""
    return math.ceil(round(bins, 9))


@dataclasses.dataclass(frozen=True)
class Impairments:
    """The receiver opens its window early by the largest timing error, so no delay is negative."""

    settings: Settings
    grid: Grid

    @property
    def _timing_error(self) -> float:
        """The largest one, in delay bins."""
        return (self.settings.timing_error_s or 0) * self.grid.sample_rate_hz

    def _doppler_bins(self, hertz: float | None) -> float:
        return (hertz or 0) * self.grid.doppler_bins * self.grid.symbol_duration_s

    @property
    def drift(self) -> float:
        """The mean square of the phase noise over a frame, in which it grows from 0 to 2πβNT."""
        return math.pi * self._doppler_bins(self.settings.phase_noise_hz)

    def max_delay(self, longest: float) -> int:
        """What the paths reach, if the channel's own reach `longest`."""
        s, most = self.settings, self.grid.delay_bins - 1
        if not s.timing_error_s:
            return math.ceil(longest)
        if round(longest + 2 * self._timing_error, 9) > most:
            raise ValueError(
                f"timing_error_s={s.timing_error_s:g} is ±{self._timing_error:.3g} samples, but "
                f"beside the channel's delays {most + 1} delay bins hold only "
                f"±{(most - longest) / 2:.3g}; it is in seconds, so 2 µs is written 2e-6"
            )
        return _rounded_up(longest + 2 * self._timing_error)

    def with_prefix_for(self, max_delay: int) -> Grid:
        """An implied prefix is long enough, and with the ideal pulse a prefix plays no part."""
        dd = self.grid
        is_short = dd.pulse == "rectangular" and 0 < dd.prefix_length < max_delay
        return dataclasses.replace(dd, prefix_length=max_delay) if is_short else dd

    def doppler(self, fastest: float) -> float:
        """The same for the Doppler shifts. Of a wide line, the search takes what the grid holds."""
        s, most = self.settings, (self.grid.doppler_bins - 1) // 2
        if not (s.carrier_offset_hz or s.phase_noise_hz):
            return fastest
        shifted = round(fastest + self._doppler_bins(s.carrier_offset_hz), 9)
        if s.carrier_offset_hz and shifted > most >= fastest:
            raise ValueError(
                f"carrier_offset_hz={s.carrier_offset_hz:g} is too large: beside the channel's "
                f"Doppler shifts, this grid tells offsets apart only up to "
                f"{(most - fastest) / self._doppler_bins(1):.4g} Hz; raise subcarrier_spacing_hz"
            )
        if (s.phase_noise_hz or 0) > self.grid.subcarrier_spacing_hz:
            raise ValueError(
                f"phase_noise_hz={s.phase_noise_hz:g} is the width of the oscillator's line, which "
                f"must not exceed subcarrier_spacing_hz={self.grid.subcarrier_spacing_hz:g}"
            )
        line = self._doppler_bins(s.phase_noise_hz) / 2 * math.tan(math.pi / 2 * _LINE_SHARE)
        return max(shifted, min(shifted + line, most))

    def on_paths(self, channel: Channel, rng: np.random.Generator) -> Channel:
        """Add each user's timing error to all its delays, and its offset to all its shifts."""
        s, table = self.settings, paths_of(channel)
        if not (s.timing_error_s or s.carrier_offset_hz):
            return channel
        late, offset = rng.uniform(-1, 1, (2, len(channel)))[:, table.users]
        table = table._replace(
            delays=table.delays + (1 + late) * self._timing_error,
            dopplers=table.dopplers + offset * self._doppler_bins(s.carrier_offset_hz),
        )
        return channel_from_table(len(channel), table)
