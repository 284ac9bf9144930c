"""The paper's results that need no Monte Carlo run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from otfs_scma import codebooks, metrics, pilots
from otfs_scma.grid import Frame, Grid
from otfs_scma.paper._sweeps import SPEEDS_KMH
from otfs_scma.plots._internal import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[list[dict[str, Any]], "Figure"]


def correlations() -> Table:
    book, edges = codebooks.get(), np.linspace(0, 1, 51)
    kinds = {
        "Learned (differential evolution)": pilots.evolved(book, length=20, max_doppler=16),
        "Gaussian": pilots.gaussian(book, length=20, rng=0),
        "Zadoff-Chu": pilots.zadoff_chu(book, length=20),
        "SCMA codewords": pilots.scma_codewords(book, length=20, rng=0),
        "Learned (gradient descent, ours)": pilots.learned(book, length=20, max_doppler=16),
    }
    figure, axes = panels(len(kinds), 1, (6.4, 7), sharex=True, sharey=True)
    rows = []
    for ax, (name, p) in zip(axes, kinds.items(), strict=True):
        values = pilots.correlations(p, doppler_bins=128, max_doppler=16)
        counts = np.histogram(np.minimum(values, 1), edges)[0]
        ax.stairs(counts, edges, fill=True, color="#0072B2")
        ax.set(yscale="log", ylabel="Pairs", xlim=(0, 1))
        ax.set_title(f"{name}: $\\mu$ = {values.max():.2f}", fontsize="medium")
        rows += [
            {
                "pilots": name,
                "coherence": values.max(),
                "low": round(low, 2),
                "high": round(high, 2),
                "pairs": count,
            }
            for low, high, count in zip(edges, edges[1:], counts, strict=False)
        ]
    axes[-1].set_xlabel(r"Correlation of two columns ($J$ = 6, $L_p$ = 20, $k_\nu$ = 16)")
    return rows, figure


def overhead() -> Table:
    book, dd = codebooks.get(), Grid(128, 512)
    cases = {f"{speed} km/h, reduced": (reach, "reduced") for speed, reach in SPEEDS_KMH.items()}
    cases["full guard"] = 16, "full"
    figure, (ax,) = panels(1, 1, (6.4, 4))
    rows: list[dict[str, Any]] = []
    # The table counts a per-user pilot as one codeword's K rows.
    methods = (("Proposed", "shared", 20, 20, -0.2, ""), ("QAM-pilot", "per-user", 1, 4, 0.2, "//"))
    for method, layout, length, tabled_length, offset, hatch in methods:
        for case, (reach, guard) in cases.items():
            shape: dict[str, Any] = {
                "max_delay": 20,
                "max_doppler": reach,
                "guard": guard,
                "pilot_layout": layout,
            }
            frame = Frame(dd, book, pilots=np.ones((book.n_users, length)), **shape)
            row = {
                "method": method,
                "case": case,
                "guard_cells_formula": metrics.guard_cells_formula(
                    dd, book, pilot_length=tabled_length, **shape
                ),
                "guard_cells": metrics.guard_cells(frame),
                "data_symbols": metrics.data_symbols(frame),
                "overhead_percent": 100 * metrics.guard_overhead(frame),
            }
            rows.append(row)
        own = rows[-len(cases) :]
        heights, colour = (
            [row["overhead_percent"] for row in own],
            "#F6DDC8" if hatch else "#0072B2",
        )
        bars = ax.bar(
            np.arange(len(own)) + offset,
            heights,
            0.4,
            label=method,
            hatch=hatch,
            color=colour,
            edgecolor="black",
        )
        ax.bar_label(bars, [str(row["guard_cells"]) for row in own], fontsize="small")
    ax.set_xticks(range(len(cases)), [case.replace(", ", "\n") for case in cases])
    ax.set(ylabel="Pilot and guard overhead (%)", title="128×512, $J$ = 6; the numbers are $N_g$")
    ax.legend()
    return rows, figure
