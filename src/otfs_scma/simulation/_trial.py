"""One simulated frame: its random draws, and what each receiver makes of it."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels import Channel, awgn
from otfs_scma.detectors._internal import genie
from otfs_scma.estimators import Estimate, LeakageWarning
from otfs_scma.grid import Frame
from otfs_scma.metrics._internal import (
    channel_power,
    error_bound,
    has_support,
    mean_iterations,
    squared_error,
    wrong_bits,
)
from otfs_scma.simulation._link import Link
from otfs_scma.simulation._receiver import Receiver
from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._tally import Tally

# Separate streams keep each kind of draw the same when a receiver changes the frame's layout.
_CHANNEL, _BITS, _NOISE, _PILOT_NOISE, _RECEIVER = range(5)


class Trial(NamedTuple):
    """One received frame and the truth behind it.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example()
    >>> y.shape
    (32, 32)
    """

    bits: Array
    """What was sent, shape (J, n_bits)."""
    frame: Frame
    """The layout."""
    channel: Channel
    """The true channel."""
    y: Array
    """The received grid, shape (N, M), or (R, N, M) with several antennas."""
    noise_variance: float
    """σ²."""


class Draw:
    """The random numbers of one frame of one point."""

    def __init__(self, link: Link, seed: int, point: int, frame: int) -> None:
        self.link, self._key = link, (seed, point, frame)
        self.bits = self.rng(_BITS).integers(0, 2, (link.book.n_users, link.frame.n_bits), np.int8)
        channel = link.draw(self.rng(_CHANNEL))
        # The channel of each receiving station: the base station, or each user.
        self.channels = [channel]
        if link.settings.link == "downlink":
            self.channels = [Channel([paths] * len(channel)) for paths in channel]
        x = link.frame.map(self.bits)
        self.trials = [
            self._trial(station, link.frame, x, _NOISE) for station in range(len(self.channels))
        ]
        self.pilot_trials = self.trials
        if link.pilot_frame._is_dedicated:
            self.pilot_trials = [
                self._trial(0, link.pilot_frame, link.pilot_frame.pilot_grids, _PILOT_NOISE)
            ]

    def rng(self, *stream: int) -> np.random.Generator:
        seed, *place = self._key
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*place, *stream)))

    def _trial(self, station: int, frame: Frame, x: Array, stream: int) -> Trial:
        channel, noise = self.channels[station], self.link.noise_variance
        y = awgn(channel.apply(x, frame.grid), noise, rng=self.rng(stream, station))
        # Receivers share these arrays, so none may change them for the next.
        y.flags.writeable = self.bits.flags.writeable = False
        return Trial(self.bits, frame, channel, y, noise)

    def _receive(self, receiver: Receiver, station: int) -> tuple[Channel | None, Any]:
        """Return the estimate, if one is made, and the detection, if one is made."""
        bits, frame, truth, y, noise = self.trials[station]

        def block(kind: str) -> Any:
            return receiver._block(kind, self.link, lambda: self.rng(_RECEIVER))

        if receiver.receiver is not None:
            decoded = block("receiver")(y, frame, noise)
            return _checks.instance(
                "the receiver's channel", decoded.channel, Channel
            ), decoded.detection
        estimate = None
        if receiver.estimator not in ("perfect", "crlb"):
            sounding = self.pilot_trials[station]
            with contextlib.ExitStack() as stack:
                # Such a curve is there to show what fractional Doppler does to Algorithm 1.
                if receiver.estimator == "csc_sp" and self.link.settings.fractional_doppler:
                    stack.enter_context(
                        warnings.catch_warnings(action="ignore", category=LeakageWarning)
                    )
                found = block("estimator")(sounding.y, sounding.frame, noise)
            estimate = _checks.instance("the estimator's result", found, Channel)
        if receiver.detector == "none":
            return estimate, None
        if receiver.detector == "genie":
            return None, genie(y, frame, truth, noise, bits)
        detection = block("detector")(y, frame, truth if estimate is None else estimate, noise)
        if not hasattr(detection, "bits"):
            raise TypeError(f"the detector must return a Detection, got {type(detection).__name__}")
        return estimate, detection

    def _estimation(self, truth: Channel, estimate: Channel | None) -> Tally:
        """Score an estimate, or with None the bound."""
        link = self.link
        tally = Tally(estimates=1, channel_power=channel_power(truth, link.grid))
        if estimate is None:
            unknown = link.settings.fractional_doppler, link.settings.fractional_delay
            bound = error_bound(truth, link.pilot_frame, link.noise_variance, *unknown)
            return tally._replace(estimation_error=bound)
        tally = tally._replace(estimation_error=squared_error(truth, estimate, link.grid))
        if not (link.settings.fractional_doppler or link.settings.fractional_delay):
            tally = tally._replace(
                supports_judged=1, supports_recovered=int(has_support(truth, estimate))
            )
        if isinstance(estimate, Estimate):
            cost = estimate._work.multiplications or 0
            tally = tally._replace(iterations=mean_iterations(estimate), multiplications=cost)
        return tally

    def score(self, receiver: Receiver) -> Tally:
        link, tally, wrong = self.link, Tally(frames=1), []
        for station, truth in enumerate(self.channels):
            estimate, detection = self._receive(receiver, station)
            if estimate is not None or receiver.estimator == "crlb":
                tally = tally.plus(self._estimation(truth, estimate))
            if detection is not None:
                # A user's own result need not be a Detection.
                if not getattr(detection, "reliable", True):
                    tally = tally._replace(unreliable_frames=1)
                errors = wrong_bits(self.bits, detection.bits)
                wrong.append(errors if len(self.channels) == 1 else errors[station : station + 1])
        tally = tally._replace(squared_estimation_error=tally.estimation_error**2)
        if not wrong:
            return tally
        errors = np.concatenate(wrong)
        by_user = tuple(np.count_nonzero(errors, axis=1).tolist())
        return tally._replace(
            cells=link.frame.data_mask.size * (2 if link.pilot_frame._is_dedicated else 1),
            bits=errors.size,
            user_errors=by_user,
            squared_errors=sum(by_user) ** 2,
            frame_errors=int(any(by_user)),
            symbols=errors.size // link.book.bits_per_codeword,
            symbol_errors=int(np.count_nonzero(link.book.indices(errors))),
        )


def links_of(scenario: Scenario, point: Mapping[str, Any]) -> list[Link]:
    """Return each receiver's link; receivers with the same settings share one."""
    links: list[Link] = []
    for receiver in scenario.receivers:
        settings = scenario._settings(point, receiver)
        links.append(
            next((link for link in links if link.settings == settings), None) or Link(settings)
        )
    return links


def replay(
    scenario: Scenario,
    *,
    point: int,
    frame: int,
    receiver: int = 0,
    user: int = 0,
    pilot_frame: bool = False,
) -> Trial:
    """Draw again exactly what one receiver saw in one frame of a sweep.

    Parameters
    ----------
    scenario : Scenario
        With the seed that was run. Loaded results hold no code, so with a channel model of your own
        pass your own scenario.
    point, frame, receiver : int
        Indices from 0, as `FrameError` gives them.
    user : int
        In the downlink, who receives.
    pilot_frame : bool
        With dedicated pilots, return the pilot frame and not the data frame.

    Examples
    --------
    >>> trial = simulation.replay(simulation.preset("paper"), point=3, frame=17)
    >>> estimators.adaptive(trial.y, trial.frame, trial.noise_variance)
    Estimate(6 users, 12 paths)
    """
    points = _checks.instance("scenario", scenario, Scenario).points
    values = points[_checks.integer("point", point, 0, len(points) - 1)]
    chosen = scenario.receivers[
        _checks.integer("receiver", receiver, 0, len(scenario.receivers) - 1)
    ]
    draw = Draw(
        Link(scenario._settings(values, chosen)),
        scenario.seed,
        point,
        _checks.integer("frame", frame),
    )
    trials = draw.pilot_trials if pilot_frame else draw.trials
    return trials[_checks.integer("user", user, 0, len(trials) - 1)]
