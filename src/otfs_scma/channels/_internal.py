"""What later layers may use of this one, beyond its public names."""

from otfs_scma.channels._effect import image_of_each, on_grids
from otfs_scma.channels._gram import CellGram, CellImages, path_overlaps, power
from otfs_scma.channels._models import jakes_table
from otfs_scma.channels._operator import Operator
from otfs_scma.channels._paths import PathTable, check_antennas
from otfs_scma.channels._tap_tables import PROFILES

__all__ = [
    "PROFILES",
    "CellGram",
    "CellImages",
    "Operator",
    "PathTable",
    "check_antennas",
    "image_of_each",
    "jakes_table",
    "on_grids",
    "path_overlaps",
    "power",
]
