"""Which frames of a task are counted, and which to run next.

Frames are cut at checkpoints that depend on the task alone, and its counts are always those of an
unbroken run of batches from its first frame. So neither the order in which batches arrive, nor
duplicates, nor batches past the stop can change a result.
"""

import math
from collections.abc import Iterable

from otfs_scma.simulation._frames.tally import Batch, Tally
from otfs_scma.simulation._scenarios.stop import Stop


class _Cursor:
    """Walks the spans between checkpoints that belong to one shard."""

    def __init__(self, cells: int, cap: int, shard: tuple[int, int]) -> None:
        self._least, self._cap, self._shard = max(1, min(8, 2**13 // cells)), cap, shard
        self._span, self.position, self.end = -1, 0, 0
        self.move_to(0)

    def move_to(self, position: int) -> None:
        self.position = position
        while self.position == self.end < self._cap:
            self._span += 1
            # Longer spans later on keep the stored counts small.
            step = min(max(self.end // 16, self._least), 64 * self._least)
            self.end = min(self.end + step, self._cap)
            if self._span % self._shard[1] != self._shard[0]:
                self.position = self.end


class Ledger:
    """It has one tally. In results of format 1 it is a point's, and has one for each receiver."""

    def __init__(
        self, key: str, cells: int, stop: Stop, shard: tuple[int, int], size: int = 1
    ) -> None:
        self.key, self._stop = key, stop
        self.tallies, self.seconds = (Tally(),) * size, 0.0
        self._batches: dict[int, dict[int, Batch]] = {}
        self._counted, self._asked = (_Cursor(cells, stop.max_frames, shard) for _ in range(2))
        self.reason = "max_frames" if self._counted.position >= stop.max_frames else None
        # A task that counts no bits runs as long as these do.
        self.leaders: list[Ledger] = []
        # Under a target BER: the tasks of the same curve by rising SNR, and the place among them.
        self.curve: list[Ledger] = []
        self.rank = 0

    @property
    def position(self) -> int:
        return self._counted.position

    @property
    def _is_below_target(self) -> bool:
        targets = self._stop.target_ber, self._stop.target_bler
        return self.reason is not None and self.tallies[0].is_below(*targets)

    @property
    def is_skipped(self) -> bool:
        if self.leaders:
            return all(leader.is_skipped for leader in self.leaders)
        return any(lower._is_below_target for lower in self.curve[: self.rank])

    @property
    def _is_held(self) -> bool:
        """Whether it may yet be skipped."""
        if self.leaders:
            return all(leader._is_held or leader.is_skipped for leader in self.leaders)
        return any(lower.reason is None for lower in self.curve[: self.rank])

    @property
    def is_open(self) -> bool:
        return self.reason is None and not self.is_skipped

    @property
    def _horizon(self) -> int:
        """No span that starts here or later is known to be needed."""
        if not self.leaders:
            return self._stop.max_frames
        ahead = (leader.position for leader in self.leaders if not leader.is_skipped)
        return min(max(self._stop.min_frames, *ahead, 0), self._stop.max_frames)

    def _longest(self, cursor: _Cursor) -> Batch | None:
        fitting = [
            b for b in self._batches.get(cursor.position, {}).values() if b.stop <= cursor.end
        ]
        return max(fitting, key=lambda batch: batch.stop, default=None)

    def _stored(self, cursor: _Cursor) -> Batch | None:
        """Weighted sums round differently in two parts, so a span that a cap cut is run again."""
        found = self._longest(cursor)
        return None if found and found.tallies[0].weighted and found.stop < cursor.end else found

    @property
    def shown(self) -> tuple[Tally, float]:
        """The tally and its seconds, with a cut span that has not yet been run again."""
        cut = self._longest(self._counted) if self.reason is None else None
        if cut is None or self._stored(self._counted):
            return self.tallies[0], self.seconds
        return self.tallies[0].plus(cut.tallies[0]), self.seconds + cut.seconds

    def _reason_to_stop(self, frames: int) -> str | None:
        rule, detected = self._stop, [tally for tally in self.tallies if tally.bits]
        if frames >= rule.min_frames and detected:
            enough = [t.effective_frame_errors >= (rule.frame_errors or math.inf) for t in detected]
            if all(enough):
                return "frame_errors"
            if rule.block_errors and all(
                t.effective_block_errors >= rule.block_errors for t in detected
            ):
                return "block_errors"
            width = rule.relative_width
            if width and all(
                e or t.is_within(width) for e, t in zip(enough, detected, strict=True)
            ):
                return "relative_width"
        if frames >= rule.max_frames:
            return "max_frames"
        return "max_seconds" if rule.max_seconds and self.seconds >= rule.max_seconds else None

    def add(self, batches: Iterable[Batch] = ()) -> None:
        """Count what can be counted. Without batches, that follows the leaders' progress."""
        for batch in batches:
            self._batches.setdefault(batch.start, {}).setdefault(batch.stop, batch)
        horizon = self._horizon
        while (
            self.reason is None
            and self.position < horizon
            and (found := self._stored(self._counted))
        ):
            self.tallies = tuple(
                a.plus(b) for a, b in zip(self.tallies, found.tallies, strict=True)
            )
            self.seconds += found.seconds
            at_checkpoint = found.stop == self._counted.end
            self._counted.move_to(found.stop)
            if at_checkpoint:
                self.reason = self._reason_to_stop(found.stop)
            if self.reason is None and self.position >= self._stop.max_frames:
                self.reason = "max_frames"
        leaders = [leader for leader in self.leaders if not leader.is_skipped]
        is_over = leaders and all(leader.reason for leader in leaders)
        if self.reason is None and is_over and self.position >= horizon:
            self.reason = max(leaders, key=lambda leader: leader.position).reason

    def next_span(self) -> tuple[int, int] | None:
        """The first frames that are needed, but neither stored nor asked for."""
        if not self.is_open or self._is_held:
            return None
        while found := self._stored(self._asked):
            self._asked.move_to(found.stop)
        span = self._asked.position, self._asked.end
        return span if span[0] < self._horizon else None

    def ask(self) -> None:
        self._asked.move_to(self._asked.end)
