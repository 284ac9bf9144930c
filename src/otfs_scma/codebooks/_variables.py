"""What a file's variables are, whichever kind of file it is."""

from typing import NamedTuple

from otfs_scma._types import Array


class Unread(NamedTuple):
    """A variable without a value. It is kept, since it may be a part of the codebook."""

    reason: str
    # Whether it is known to hold, or to have held, a complex matrix.
    had_values: bool = False
    # The variables from which a script computes it, and those of them that it takes whole.
    sources: frozenset[str] = frozenset()
    whole_sources: frozenset[str] = frozenset()


# Fields and cells go by their MATLAB names, such as PAR.CB and CB{2}.
Variables = dict[str, Array | Unread]


def arrays_of(variables: Variables) -> dict[str, Array]:
    return {name: value for name, value in variables.items() if not isinstance(value, Unread)}
