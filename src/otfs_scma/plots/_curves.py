"""Curves from the results of sweeps."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.metrics._internal import clustered_interval
from otfs_scma.plots._style import legend, literal, panels, style
from otfs_scma.simulation import Results, Row
from otfs_scma.simulation._internal import (
    NOTABLE_PILOT_SHARE,
    SNR_SETTINGS,
    X_COLUMNS,
    axis_of,
    curves_along,
    has_fractional_delay,
    percent,
    settings_at,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METRICS = {
    "ber": "Bit error rate",
    "ser": "Codeword error rate",
    "bler": "Block error rate",
    "throughput": "Throughput (bit/s/Hz)",
    "nmse_db": "NMSE (dB)",
    "spectral_efficiency": "Spectral efficiency, paper's formula (bit/s/Hz)",
    "support_recovery": "Probability of exact support",
    "iterations": "Iterations for one sparse problem",
    "multiplications": "Complex multiplications per frame",
    "missed_user_rate": "Share of active users missed",
    "false_user_rate": "Share of silent users taken as active",
}
_VISIBLE_DB = 0.5
_AXES = {
    "snr_db": r"$\mathrm{SNR}_d$ (dB)",
    "pilot_snr_db": r"$\mathrm{SNR}_p$ (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "total_ebn0_db": "Total $E_b/N_0$, with pilots and prefixes (dB)",
    "amplifier_backoff_db": "Amplifier's input back-off (dB)",
    "timing_error_s": "Largest timing error (s)",
    "carrier_offset_hz": "Largest carrier offset (Hz)",
    "phase_noise_hz": "Linewidth of the phase noise (Hz)",
    "speed_kmh": "Speed (km/h)",
    "pilot_length": "Pilot length $L_p$ (cells)",
    "max_doppler": r"Largest Doppler $k_\nu$ (bins)",
    "paths": "Paths per user, $P$",
    "active_users": "Active users",
    "code_rate": "Code rate",
    "antennas": "Receive antennas",
}
_RATES = ("ber", "ser", "bler")
# Their intervals rest on the frames in error.
_FROM_ERRORS = ("ber", "bler", "throughput", "spectral_efficiency")


def _measures(row: Row, metric: str) -> bool:
    """Coded rows of format 2 hold the paper's formula, which means nothing there."""
    return not (
        math.isnan(getattr(row, metric)) or (metric == "spectral_efficiency" and row.blocks)
    )


def _band(row: Row, metric: str) -> tuple[float, float]:
    if metric in ("ber", "bler", "nmse_db"):
        return getattr(row, f"{metric}_low"), getattr(row, f"{metric}_high")
    if metric == "spectral_efficiency" and row.ber < 1:
        nominal = row.spectral_efficiency / (1 - row.ber)
        return nominal * (1 - row.ber_high), nominal * (1 - row.ber_low)
    if metric == "throughput" and row.bler < 1:
        nominal = row.throughput / (1 - row.bler)
        return nominal * (1 - row.bler_high), nominal * (1 - row.bler_low)
    if metric == "support_recovery":
        frames = max(int(row.effective_frames), 1)
        hits = row.support_recovery * frames
        return clustered_interval(frames, frames, hits, hits)
    return math.nan, math.nan


def _along(run: Results, x: str | None) -> str:
    """The setting that changes along a curve. Against a column it is the SNR, if that is swept."""
    snrs = [name for name in run.scenario.sweep if x and name in SNR_SETTINGS]
    return snrs[0] if snrs else axis_of(run.scenario)


class _Chart:
    """The curves of one or more results, with a style for each that is the same in every panel."""

    def __init__(self, results: Results | Sequence[Results], bands: bool, x: str | None) -> None:
        self.bands = _checks.flag("bands", bands)
        runs = list(results) if isinstance(results, Sequence) else [results]
        x = None if x is None else _checks.choice("x", x, X_COLUMNS)
        self.swept = [_along(_checks.instance("results", run, Results), x) for run in runs]
        axes = {x or name for name in self.swept}
        if len(axes) != 1:
            cure = "; choose x='total_ebn0_db' or x='snr_db'" * (set() < axes <= {*SNR_SETTINGS})
            raise ValueError(f"results must share one x axis, got {sorted(axes)}{cure}")
        self.axis, self.title = axes.pop(), runs[0].scenario.title if len(runs) == 1 else ""
        self.scenarios = [run.scenario for run in runs]
        by_run = [curves_along(run, name) for run, name in zip(runs, self.swept, strict=True)]
        names = [name for own in by_run for name in own]
        self.curves = [
            (f"{name} [{number}]" if names.count(name) > 1 else name, rows)
            for number, own in enumerate(by_run, 1)
            for name, rows in own.items()
        ]
        values = [self._value(row) for _, rows in self.curves for row in rows]
        self.categories = (
            list(dict.fromkeys(values)) if any(isinstance(v, str) for v in values) else []
        )
        self.handles: dict[int, tuple[Any, str]] = {}
        self._clean: Counter[float] = Counter()

    def _value(self, row: Row) -> Any:
        return getattr(row, self.axis) if self.axis in X_COLUMNS else row.swept[self.axis]

    def _x(self, row: Row) -> float:
        return float(
            self.categories.index(self._value(row)) if self.categories else self._value(row)
        )

    def has(self, metric: str) -> bool:
        return any(math.isfinite(getattr(row, metric)) for _, rows in self.curves for row in rows)

    @property
    def moves_nmse(self) -> bool:
        """At a fixed SNR_p, the data's SNR moves an estimate only where data enters it."""
        if not set(self.swept) <= set(SNR_SETTINGS):
            return True
        # The tails of fractional delays let data in, but often too weakly to show.
        levels = ([row.nmse_db for row in rows] for _, rows in self.curves)
        shows = any(max(own) - min(own) > _VISIBLE_DB for own in levels if own)
        return any(
            receiver.receiver is not None
            or (shows and has_fractional_delay(settings_at(s, point, receiver)))
            for s in self.scenarios
            for point in (s.points[0], s.points[-1])
            for receiver in s.receivers
        )

    def _draw_intervals(self, ax: "Axes", index: int, rows: Sequence[Row], metric: str) -> None:
        """Bars, unlike shaded bands, keep their colours where they overlap."""
        shown = [row for row in rows if metric not in _RATES or getattr(row, metric)]
        places = [self._x(row) for _, own in self.curves for row in own]
        # Each curve's bars stand a little aside from the others'.
        aside = (index - (len(self.curves) - 1) / 2) * 0.004 * (np.ptp(places) or 1)
        low, high = np.reshape([_band(row, metric) for row in shown], (-1, 2)).T
        weak = [row.weak_interval and metric in _FROM_ERRORS for row in shown]
        dashes: Any = [":" if is_weak else "-" for is_weak in weak]
        look = {"color": style(index)["color"], "alpha": 0.6, "linewidth": 1}
        ax.vlines([self._x(r) + aside for r in shown], low, high, linestyles=dashes or "-", **look)
        if any(weak):
            (mark,) = ax.plot([], [], ":", color="grey", linewidth=1)
            mark.remove()
            self.handles[len(self.curves)] = mark, "95% interval from few bad frames"

    def _mark_clean_points(self, ax: "Axes", index: int, places: Array) -> None:
        """A logarithmic axis has no zero, so these stand on its lower edge, stacked by curve."""
        heights = [0.02 + 0.03 * self._clean[x] for x in places]
        self._clean.update(places.tolist())
        edge: dict[str, Any] = {"linestyle": "none", "transform": ax.get_xaxis_transform()}
        ax.plot(places, heights, marker="v", color=style(index)["color"], **edge)
        self.handles[len(self.curves) + 1] = ax.plot([], [], "v", color="grey")[0], "no errors seen"

    def _fill_weighted_points(self, ax: "Axes", index: int, x: Array, y: Array) -> None:
        filled: dict[str, Any] = {"linestyle": "none", "markerfacecolor": style(index)["color"]}
        ax.plot(x, y, **style(index) | filled)
        mark = ax.plot([], [], "o", color="grey")[0]
        self.handles[len(self.curves) + 2] = mark, "filled: weighted, by importance sampling"

    def _draw_curve(self, ax: "Axes", index: int, metric: str) -> list[float]:
        """Draw one curve, and return the values that it shows."""
        name, rows = self.curves[index]
        rows = tuple(sorted((r for r in rows if _measures(r, metric)), key=self._x))
        if not rows:
            return []
        x, y = np.array([(self._x(row), getattr(row, metric)) for row in rows]).T
        look, clean = style(index), (y == 0) & (metric in _RATES)
        y[clean] = np.nan
        if self.categories:
            look["linestyle"] = "none"
        self.handles[index] = ax.plot(x, y, **look)[0], name
        if any(weighted := [row.weighted for row in rows]):
            self._fill_weighted_points(ax, index, x[weighted], y[weighted])
        if self.bands:
            self._draw_intervals(ax, index, rows, metric)
        if clean.any():
            self._mark_clean_points(ax, index, x[clean])
        return [float(value) for value in y if math.isfinite(value)]

    def draw(self, ax: "Axes", metric: str) -> None:
        shown = [
            value
            for index in range(len(self.curves))
            for value in self._draw_curve(ax, index, metric)
        ]
        if metric in _RATES:
            low, high = min(shown, default=1e-5) / 3, min(max(shown, default=1) * 3, 1)
            # Leave the stacked marks a strip of their own.
            ax.set_ylim(low * (low / high) ** (0.04 * max(self._clean.values(), default=0)), high)
        if metric in (*_RATES, "multiplications"):
            ax.set_yscale("log")
        positions = sorted({self._x(row) for _, rows in self.curves for row in rows})
        if self.categories:
            ax.set_xticks(positions, [literal(str(name), 14) for name in self.categories])
            ax.set_xlim(-0.5, len(positions) - 0.5)
        elif (
            0 < len(positions) <= 12
            and all(self.axis in s.sweep or self.axis == axis_of(s) for s in self.scenarios)
            and np.diff(positions).min(initial=math.inf) > np.ptp(positions) / 25
        ):
            ax.set_xticks(positions)
        ax.set(xlabel=_AXES.get(self.axis, self.axis), ylabel=METRICS[metric])
        ax.grid(alpha=0.3)

    @property
    def caption(self) -> str | None:
        shares = [row.pilot_share for _, rows in self.curves for row in rows if row.pilot_share > 0]
        if max(shares, default=0) <= NOTABLE_PILOT_SHARE:
            return None
        least, most = percent(min(shares)), percent(max(shares))
        span = most if least == most else f"{'up' if min(shares) < 0.01 else least} to {most}"
        return f"Pilots take {span} of the sent energy"

    def add_legend(self, owner: Any, width: int = 60, **options: Any) -> None:
        """The caption heads the legend, in lines of `width` characters."""
        if self.handles:
            legend(
                owner,
                *zip(*(self.handles[index] for index in sorted(self.handles)), strict=True),
                title=self.caption and literal(self.caption, width),
                title_fontsize="small",
                **options,
            )

    def figure(self, metrics: Sequence[str]) -> "Figure":
        columns = 2 * len(metrics)
        height = 4.3 + 0.2 * math.ceil((len(self.curves) + 2) / columns + bool(self.caption))
        figure, axes = panels(1, len(metrics), (6.4 if len(metrics) == 1 else 11, height))
        for ax, metric in zip(axes, metrics, strict=True):
            self.draw(ax, metric)
        self.add_legend(figure, loc="outside lower center", ncols=columns, frameon=False)
        if self.title:
            figure.suptitle(literal(self.title, 70), fontsize="medium")
        return figure


def curves(
    results: Results | Sequence[Results],
    *,
    metric: str = "ber",
    ax: "Axes | None" = None,
    bands: bool = True,
    x: str | None = None,
) -> "Figure":
    """Plot one metric against the first swept setting, with 95% confidence intervals.

    A point with no errors is a triangle on the lower edge; its bound is the row's ``ber_high``.
    A dotted bar is a ``weak_interval``, and a filled marker is a ``weighted`` row. If pilots take
    over a quarter of the sent energy in any row, a caption above the legend gives their share.

    Parameters
    ----------
    results : Results, or a sequence of them
        What `simulation.run <otfs_scma.simulation.run>` returned.
    metric : str
        The quantity on the y axis. "ber", "bler", "throughput", "nmse_db", "spectral_efficiency"
        and "support_recovery" have an interval. The others are "ser", "iterations",
        "multiplications", "missed_user_rate" and "false_user_rate".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, in place of a new figure.
    bands : bool
        Whether to draw the intervals.
    x : {"snr_db", "total_ebn0_db"}, optional
        A column of the rows for the x axis, in place of the first swept setting. With it, results
        that gave their SNRs in different ways can share a plot.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to pass to `save`.

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(sweep={"snr_db": [4, 8]}), frames=2, workers=1)
    >>> plots.curves(results, metric="nmse_db").axes[0].get_ylabel()
    'NMSE (dB)'
    """
    chart, metric = _Chart(results, bands, x), _checks.choice("metric", metric, METRICS)
    rows = [row for _, own in chart.curves for row in own]
    if rows and not any(_measures(row, metric) for row in rows):
        is_coded = metric == "spectral_efficiency" and any(row.blocks for row in rows)
        cure = "; that is the paper's formula for uncoded links, so plot throughput" * is_coded
        raise ValueError(f"no receiver in these results measures {metric}{cure}")
    if ax is None:
        return chart.figure([metric])
    chart.draw(ax, metric)
    chart.add_legend(ax, width=24)  # A wider one would hide curves in a journal's column.
    figure: Any = ax.figure
    root: Figure = figure.figure
    return root


def summary(
    results: Results | Sequence[Results], *, bands: bool = True, x: str | None = None
) -> "Figure":
    """Plot BER and, beside it, NMSE where that depends on the x axis. This is ``ber.png``.

    Coded links get the block error rate and the throughput instead.

    Parameters
    ----------
    results : Results, or a sequence of them
        What `simulation.run <otfs_scma.simulation.run>` returned.
    bands : bool
        Whether to draw the 95% confidence intervals.
    x : {"snr_db", "total_ebn0_db"}, optional
        A column for the x axis, as in `curves`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to pass to `save`.

    Examples
    --------
    >>> scenario = simulation.Scenario(snr_db=8, sweep={"pilot_snr_db": [10, 20]})
    >>> len(plots.summary(simulation.run(scenario, frames=2, workers=1)).axes)
    2
    """
    chart = _Chart(results, bands, x)
    detected = [row for _, rows in chart.curves for row in rows if row.bits]
    if chart.has("bler"):
        return chart.figure(["bler", "throughput" if all(r.blocks for r in detected) else "ber"])
    metrics = [metric for metric in ("ber", "nmse_db") if chart.has(metric)] or ["ber"]
    return chart.figure(metrics if chart.moves_nmse else metrics[:1])
