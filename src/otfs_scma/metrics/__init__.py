"""Error rates, estimation error, bounds, overhead and confidence intervals."""

from otfs_scma.metrics._bounds import crlb_db, genie_ber
from otfs_scma.metrics._distances import min_euclidean_distance, min_product_distance
from otfs_scma.metrics._errors import ber, ber_interval, ser
from otfs_scma.metrics._estimation import (
    mean_iterations,
    multiplications,
    nmse_db,
    support_recovery,
)
from otfs_scma.metrics._overhead import (
    data_symbols,
    guard_cells,
    guard_cells_formula,
    guard_overhead,
    papr_db,
    spectral_efficiency,
)

__all__ = [
    "ber",
    "ber_interval",
    "crlb_db",
    "data_symbols",
    "genie_ber",
    "guard_cells",
    "guard_cells_formula",
    "guard_overhead",
    "mean_iterations",
    "min_euclidean_distance",
    "min_product_distance",
    "multiplications",
    "nmse_db",
    "papr_db",
    "ser",
    "spectral_efficiency",
    "support_recovery",
]
