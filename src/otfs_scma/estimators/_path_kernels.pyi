from collections.abc import Sequence

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._looks import Look

def available() -> list[str]: ...

class Scene:
    def __init__(
        self,
        rank: int,
        looks: Sequence[Look],
        pulse: tuple[Array, Array] | None,
        free_doppler: bool,
        free_delay: bool,
    ) -> None: ...
    def sloped_gram(self, paths: PathTable) -> Array: ...

class Fit:
    gains: Array
    misfit: float
    def __init__(self, scene: Scene, paths: PathTable, ridge: float) -> None: ...
    def residual(self, index: int) -> Array: ...
    def inverse(self) -> Array: ...
    def descent(self) -> Array: ...
    def step(self, damping: float, precision: float, moving: Array) -> Array: ...
    def select(
        self, pool: PathTable, most: int, price: float, dynamic_range: float
    ) -> tuple[Array, float]: ...

def find_peaks(
    rank: int, matches: Array, weights: Array, free_doppler: bool, free_delay: bool, least: float
) -> tuple[Array, Array]: ...
