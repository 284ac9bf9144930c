"""The outcome of a sweep."""

import math
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otfs_scma import _checks, _files
from otfs_scma._types import Array
from otfs_scma.simulation._scenarios.scenario import Scenario
from otfs_scma.simulation._scenarios.settings import SNR_SETTINGS
from otfs_scma.simulation._storage import export
from otfs_scma.simulation._storage.crossings import X_COLUMNS, Crossing, crossing_of
from otfs_scma.simulation._storage.rows import Row, curve_name


@dataclass(frozen=True, repr=False)
class Results:
    """What `run`, `load_results` and `merge` return. Printing it gives a table.

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(sweep={"snr_db": [4, 8]}), frames=2, workers=1)
    >>> [row.snr_db for row in results.curves["adaptive + auto"]]
    [4.0, 8.0]
    """

    scenario: Scenario
    """What was run, with its seed. Loaded from disk, a callable is only a name."""
    rows: tuple[Row, ...]
    """One for each receiver and each point that has frames."""
    package_version: str
    """The release that ran it."""

    @property
    def curves(self) -> dict[str, tuple[Row, ...]]:
        """The rows of each curve."""
        return self._curves_along(self.scenario._axis)

    def _curves_along(self, setting: str) -> dict[str, tuple[Row, ...]]:
        curves: dict[str, list[Row]] = {}
        for row in self.rows:
            is_own = setting == self.scenario._axis
            name = row.curve if is_own else curve_name(row.receiver, row.swept, setting)
            curves.setdefault(name, []).append(row)
        return {name: tuple(rows) for name, rows in curves.items()}

    def snr_at(
        self, *, ber: float | None = None, bler: float | None = None, x: str | None = None
    ) -> dict[str, Crossing]:
        """Return the SNR at which each curve falls to a target, with a 95% interval.

        The logarithm of the rate is interpolated between the two points around the target, and
        nothing is extrapolated. The interval is where the ends of the rows' intervals cross. It
        leaves out the error of interpolating, so a steep curve needs close points.

        Parameters
        ----------
        ber, bler : float
            The target bit error rate or block error rate. Give one of them.
        x : {"snr_db", "total_ebn0_db"}, optional
            The kind of SNR to return. By default it is the one that was swept.

        Returns
        -------
        dict
            A `Crossing` for each curve that measures this rate. A curve runs along the swept SNR.

        Warns
        -----
        UserWarning
            If a curve does not cross the target. Its ``db`` is NaN, and its ``note`` says why.

        Examples
        --------
        >>> results = simulation.run(simulation.Scenario(snr_db=[0, 4, 8]), frames=8, workers=1)
        >>> round(results.snr_at(ber=0.1)["adaptive + auto"].db)
        4
        """
        if (ber is None) == (bler is None):
            raise ValueError(f"give exactly one of ber and bler, got {ber} and {bler}")
        metric = "ber" if bler is None else "bler"
        target = _checks.probability(metric, ber if bler is None else bler)
        sweep = self.scenario.sweep
        swept = [name for name in sweep if name in SNR_SETTINGS]
        if len(swept) != 1:
            raise ValueError(
                "snr_at needs a sweep over one of snr_db, ebn0_db and total_ebn0_db, but these "
                f"results sweep {', '.join(sweep) or 'nothing'}"
            )
        axis = swept[0] if x is None else _checks.choice("x", x, X_COLUMNS)
        found = {
            name: crossing_of(rows, axis, metric, target)
            for name, rows in self._curves_along(swept[0]).items()
            if not math.isnan(getattr(rows[0], metric))
        }
        if not found:
            cause = "; that needs a code_rate" * (metric == "bler")
            raise ValueError(f"no receiver in these results measures {metric}{cause}")
        for name, crossing in found.items():
            if crossing.note:
                miss = f"{name!r} does not cross {metric}={target:g}: {crossing.note}"
                warnings.warn(miss, stacklevel=2)
        return found

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as UTF-8 CSV. A label that starts like a formula gets a leading ``'``.

        Parameters
        ----------
        path : path-like
            The file to write.

        Examples
        --------
        >>> simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1).to_csv("ber.csv")
        """
        _files.write_atomically(Path(path), export.as_csv(export.records(self.rows)))

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MATLAB file with one variable for each CSV column, and the scenario as JSON.

        Parameters
        ----------
        path : path-like
            The file to write.

        Examples
        --------
        >>> simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1).to_mat("ber.mat")
        """
        content = export.as_mat(export.records(self.rows), self.scenario, self.package_version)
        _files.write_atomically(Path(path), content)

    def to_arrays(self) -> dict[str, dict[str, Array]]:
        """Return each curve's columns as NumPy arrays.

        Returns
        -------
        dict
            For each curve, the CSV columns by name. The swept settings are among them.

        Examples
        --------
        >>> scenario = simulation.Scenario(sweep={"snr_db": [4, 8]})
        >>> curves = simulation.run(scenario, frames=1, workers=1).to_arrays()
        >>> curves["adaptive + auto"]["snr_db"]
        array([4., 8.])
        """
        return {name: export.as_arrays(export.records(rows)) for name, rows in self.curves.items()}

    def to_dataframe(self) -> Any:
        """Return the rows as a table of pandas, which must be installed.

        Returns
        -------
        pandas.DataFrame
            With the CSV columns. The swept settings are among them.

        Examples
        --------
        >>> scenario = simulation.Scenario(snr_db=8, sweep={"paths": [2, 4]})
        >>> simulation.run(scenario, frames=1, workers=1).to_dataframe()["paths"].tolist()
        [2, 4]
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(export.as_arrays(export.records(self.rows)))

    @property
    def _lines(self) -> list[list[str]]:
        return export.table_lines(export.records(self.rows), self.scenario._axis)

    def __repr__(self) -> str:
        return export.as_text(self._lines)

    def _repr_html_(self) -> str:
        return export.as_html(self._lines)
