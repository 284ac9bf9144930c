"""What later layers may use of this one, beyond its public names."""

from otfs_scma.channels._effect import image_of_each, on_grids
from otfs_scma.channels._gram import CellGram, CellImages, delay_overlaps, doppler_overlaps, power
from otfs_scma.channels._models import jakes_table, profile_in_bins
from otfs_scma.channels._operator import Operator
from otfs_scma.channels._path_set import PATHS_FORMAT
from otfs_scma.channels._paths import PathTable, check_antennas, check_dopplers_in_bins
from otfs_scma.channels._sinc_tails import SincTails, has_sinc_tails
from otfs_scma.channels._tap_by_tap import is_smooth, suits_tap_by_tap, tap_by_tap
from otfs_scma.channels._tap_tables import PROFILES

__all__ = [
    "PATHS_FORMAT",
    "PROFILES",
    "CellGram",
    "CellImages",
    "Operator",
    "PathTable",
    "SincTails",
    "check_antennas",
    "check_dopplers_in_bins",
    "delay_overlaps",
    "doppler_overlaps",
    "has_sinc_tails",
    "image_of_each",
    "is_smooth",
    "jakes_table",
    "on_grids",
    "power",
    "profile_in_bins",
    "suits_tap_by_tap",
    "tap_by_tap",
]
