"""Which frames of a point are counted, and which to run next.

Frames are cut at checkpoints that depend on the scenario alone, and a point's counts are always
those of an unbroken run of batches from its first frame. So neither the order in which batches
arrive, nor duplicates, nor batches past the stop can change a result.
"""

from collections.abc import Iterable

from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._stop import Stop
from otfs_scma.simulation._tally import Batch, Tally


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


class PointLedger:
    def __init__(
        self, point: int, cells: int, receivers: int, stop: Stop, shard: tuple[int, int]
    ) -> None:
        self.point, self._stop = point, stop
        self.tallies, self.seconds = (Tally(),) * receivers, 0.0
        self._batches: dict[int, dict[int, Batch]] = {}
        self._counted, self._asked = (_Cursor(cells, stop.max_frames, shard) for _ in range(2))
        self.reason = "max_frames" if self._counted.position >= stop.max_frames else None

    @property
    def position(self) -> int:
        return self._counted.position

    def _stored(self, cursor: _Cursor) -> Batch | None:
        fitting = [
            b for b in self._batches.get(cursor.position, {}).values() if b.stop <= cursor.end
        ]
        return max(fitting, key=lambda batch: batch.stop, default=None)

    def add(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self._batches.setdefault(batch.start, {}).setdefault(batch.stop, batch)
        while self.reason is None and (found := self._stored(self._counted)):
            self.tallies = tuple(
                a.plus(b) for a, b in zip(self.tallies, found.tallies, strict=True)
            )
            self.seconds += found.seconds
            at_checkpoint = found.stop == self._counted.end
            self._counted.move_to(found.stop)
            if at_checkpoint:
                self.reason = self._stop._reason(found.stop, self.seconds, self.tallies)
            if self.reason is None and self.position >= self._stop.max_frames:
                self.reason = "max_frames"

    def next_start(self) -> int | None:
        """The first frame that is neither stored nor asked for, while the point is open."""
        while self.reason is None and (found := self._stored(self._asked)):
            self._asked.move_to(found.stop)
        return (
            None
            if self.reason or self._asked.position >= self._stop.max_frames
            else self._asked.position
        )

    def ask(self) -> tuple[int, int]:
        span = self._asked.position, self._asked.end
        self._asked.move_to(span[1])
        return span


def open_ledgers(
    scenario: Scenario, batches: Iterable[Batch], shard: tuple[int, int]
) -> list[PointLedger]:
    by_point: dict[int, list[Batch]] = {}
    for batch in batches:
        by_point.setdefault(batch.point, []).append(batch)
    ledgers = []
    for index, point in enumerate(scenario.points):
        settings = scenario._settings(point, scenario.receivers[0])
        cells = settings.doppler_bins * settings.delay_bins
        # Shards take turns at the first span, so that short points spread over them too.
        turn = (shard[0] + index) % shard[1], shard[1]
        ledgers.append(PointLedger(index, cells, len(scenario.receivers), scenario.stop, turn))
        ledgers[-1].add(by_point.get(index, ()))
    return ledgers
