"""The choice among the kernels that this CPU runs."""

import os

from otfs_scma import _checks


def chosen_rank(names: list[str]) -> int:
    """The names come from the fastest on."""
    wanted = os.environ.get("OTFS_SCMA_KERNELS") or names[0]
    return names.index(_checks.choice("OTFS_SCMA_KERNELS (on this CPU)", wanted, names))
