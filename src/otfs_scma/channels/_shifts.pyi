from otfs_scma._types import Array

def add_paths(
    out: Array,
    x: Array,
    users: Array,
    delays: Array,
    dopplers: Array,
    gains: Array,
    ramp: float,
    wrap: str,
    in_time: bool,
) -> None: ...
