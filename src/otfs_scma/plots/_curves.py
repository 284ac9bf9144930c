"""Curves from the results of sweeps."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from otfs_scma import _checks
from otfs_scma.metrics._internal import clustered_interval
from otfs_scma.plots._style import legend, literal, panels, style
from otfs_scma.simulation import Results, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METRICS = {
    "ber": "Bit error rate",
    "ser": "Codeword error rate",
    "nmse_db": "NMSE (dB)",
    "spectral_efficiency": "Effective spectral efficiency (bit/s/Hz)",
    "support_recovery": "Probability of exact support",
    "iterations": "Iterations for one sparse problem",
    "multiplications": "Complex multiplications a frame",
}
_AXES = {
    "snr_db": r"$\mathrm{SNR}_d$ (dB)",
    "pilot_snr_db": r"$\mathrm{SNR}_p$ (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "speed_kmh": "Speed (km/h)",
    "pilot_length": "Pilot length $L_p$ (cells)",
    "max_doppler": r"Largest Doppler $k_\nu$ (bins)",
    "paths": "Paths a user, $P$",
}
_RATES = ("ber", "ser")


def _band(row: Row, metric: str) -> tuple[float, float]:
    if metric in ("ber", "nmse_db"):
        return getattr(row, f"{metric}_low"), getattr(row, f"{metric}_high")
    if metric == "spectral_efficiency" and row.ber < 1:
        nominal = row.spectral_efficiency / (1 - row.ber)
        return nominal * (1 - row.ber_high), nominal * (1 - row.ber_low)
    if metric == "support_recovery":
        hits = row.support_recovery * row.frames
        return clustered_interval(row.frames, row.frames, hits, hits)
    return math.nan, math.nan


class _Chart:
    """The curves of one or more results, with a style for each that is the same in every panel."""

    def __init__(self, results: Results | Sequence[Results]) -> None:
        runs = list(results) if isinstance(results, Sequence) else [results]
        axes = {
            next(iter(_checks.instance("results", run, Results).scenario.sweep), "snr_db")
            for run in runs
        }
        if len(axes) != 1:
            raise ValueError(f"results must share one x axis, got {sorted(axes)}")
        self.axis, self.title = axes.pop(), runs[0].scenario.title if len(runs) == 1 else ""
        names = [name for run in runs for name in run.curves]
        self.curves = [
            (f"{name} [{number}]" if names.count(name) > 1 else name, rows)
            for number, run in enumerate(runs, 1)
            for name, rows in run.curves.items()
        ]
        values = [self._value(row) for _, rows in self.curves for row in rows]
        self.categories = (
            list(dict.fromkeys(values)) if any(isinstance(v, str) for v in values) else []
        )
        self.handles: dict[int, tuple[Any, str]] = {}

    def _value(self, row: Row) -> Any:
        return row.swept.get(self.axis, row.snr_db)

    def _x(self, row: Row) -> float:
        return float(
            self.categories.index(self._value(row)) if self.categories else self._value(row)
        )

    def has(self, metric: str) -> bool:
        return any(math.isfinite(getattr(row, metric)) for _, rows in self.curves for row in rows)

    def _draw_curve(self, ax: "Axes", index: int, metric: str) -> list[float]:
        """Draw one curve, and return the values that it shows."""
        name, rows = self.curves[index]
        rows = tuple(sorted((r for r in rows if not math.isnan(getattr(r, metric))), key=self._x))
        if not rows:
            return []
        x, y = np.array([(self._x(row), getattr(row, metric)) for row in rows]).T
        low, high = np.array([_band(row, metric) for row in rows]).T
        look, clean = style(index), (y == 0) & (metric in _RATES)
        y[clean] = low[clean] = np.nan
        if self.categories:
            look["linestyle"] = "none"
        self.handles[index] = ax.plot(x, y, **look)[0], name
        if self.categories or len(rows) == 1:
            ax.vlines(x, low, high, color=look["color"], alpha=0.3, linewidth=4)
        else:
            ax.fill_between(x, low, high, color=look["color"], alpha=0.12, linewidth=0)
        if clean.any():
            # A logarithmic axis has no zero, so these points sit on its lower edge.
            edge: dict[str, Any] = {
                "marker": "v",
                "linestyle": "none",
                "transform": ax.get_xaxis_transform(),
            }
            ax.plot(x[clean], np.full(clean.sum(), 0.02), color=look["color"], **edge)
            self.handles[len(self.curves)] = ax.plot([], [], "v", color="grey")[0], "no errors seen"
        return [float(value) for value in y if math.isfinite(value)]

    def draw(self, ax: "Axes", metric: str) -> None:
        shown = [
            value
            for index in range(len(self.curves))
            for value in self._draw_curve(ax, index, metric)
        ]
        if metric in _RATES:
            ax.set_ylim(min(shown, default=1e-5) / 4, min(max(shown, default=1) * 3, 1))
        if metric in (*_RATES, "multiplications"):
            ax.set_yscale("log")
        positions = sorted({self._x(row) for _, rows in self.curves for row in rows})
        if self.categories:
            ax.set_xticks(positions, [literal(str(name), 14) for name in self.categories])
            ax.set_xlim(-0.5, len(positions) - 0.5)
        elif (
            0 < len(positions) <= 12
            and np.diff(positions).min(initial=math.inf) > np.ptp(positions) / 25
        ):
            ax.set_xticks(positions)
        ax.set(xlabel=_AXES.get(self.axis, self.axis), ylabel=METRICS[metric])
        ax.grid(alpha=0.3)

    def add_legend(self, owner: Any, **options: Any) -> None:
        if self.handles:
            legend(
                owner,
                *zip(*(self.handles[index] for index in sorted(self.handles)), strict=True),
                **options,
            )

    def figure(self, metrics: Sequence[str]) -> "Figure":
        columns = 2 * len(metrics)
        height = 4.3 + 0.2 * math.ceil((len(self.curves) + 1) / columns)
        figure, axes = panels(1, len(metrics), (6.4 if len(metrics) == 1 else 11, height))
        for ax, metric in zip(axes, metrics, strict=True):
            self.draw(ax, metric)
        self.add_legend(figure, loc="outside lower center", ncols=columns, frameon=False)
        if self.title:
            figure.suptitle(literal(self.title, 70), fontsize="medium")
        return figure


def curves(
    results: Results | Sequence[Results], *, metric: str = "ber", ax: "Axes | None" = None
) -> "Figure":
    """Plot one metric against the first swept setting, with 95% confidence bands.

    A point with no errors is a triangle on the lower edge; its bound is the row's ``ber_high``.

    Parameters
    ----------
    results : Results, or a sequence of them
    metric : str
        "ber", "ser", "nmse_db", "spectral_efficiency", "support_recovery", "iterations" or
        "multiplications". The second and the last two have no band.
    ax : matplotlib.axes.Axes, optional
        Where to draw, in place of a new figure.

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(sweep={"snr_db": [4, 8]}), frames=2, workers=1)
    >>> plots.curves(results, metric="nmse_db").axes[0].get_ylabel()
    'NMSE (dB)'
    """
    chart, metric = _Chart(results), _checks.choice("metric", metric, METRICS)
    if chart.curves and not any(
        not math.isnan(getattr(r, metric)) for _, rows in chart.curves for r in rows
    ):
        raise ValueError(f"no receiver in these results measures {metric}")
    if ax is None:
        return chart.figure([metric])
    chart.draw(ax, metric)
    chart.add_legend(ax)
    figure: Any = ax.figure
    root: Figure = figure.figure
    return root


def summary(results: Results | Sequence[Results]) -> "Figure":
    """Plot BER and, beside it, NMSE where any channel was estimated. This is ``ber.png``.

    Parameters
    ----------
    results : Results, or a sequence of them

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(sweep={"snr_db": [4, 8]}), frames=2, workers=1)
    >>> len(plots.summary(results).axes)
    2
    """
    chart = _Chart(results)
    return chart.figure([metric for metric in ("ber", "nmse_db") if chart.has(metric)] or ["ber"])
