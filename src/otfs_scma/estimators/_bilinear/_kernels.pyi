from otfs_scma._types import Array

class Plane:
    def __init__(
        self,
        rank: int,
        threads: int,
        sent: Array,
        variances: Array,
        responses: Array,
        residual: Array,
        disturbance: Array,
    ) -> None: ...
    def disturb(self, errors: Array, floor: float) -> None: ...
    def score(
        self, sender: int, leans: bool, passed_on: float, gradient: Array
    ) -> tuple[float, float]: ...
    def replace(self, sender: int, fresh: Array) -> None: ...
