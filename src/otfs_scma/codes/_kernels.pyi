from collections.abc import Sequence

from otfs_scma._types import Array

STEPS_PER_UNIT: int

def available() -> list[str]: ...
def remainders(bits: Array, table: Array) -> Array: ...

class Block:
    message_bytes: int
    def __init__(
        self,
        rank: int,
        sizes: Sequence[int],
        runs: Array,
        checks: Sequence[Array],
        steps: Sequence[Array],
    ) -> None: ...
    def encode(self, bits: Array) -> Array: ...
    def decode(
        self, llr: Array, iterations: int, stop_early: bool, messages: Array | None
    ) -> tuple[Array, Array, Array]: ...
