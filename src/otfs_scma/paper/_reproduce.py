"""One command for each of the paper's results."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from otfs_scma import _checks, _files, plots, simulation
from otfs_scma.detectors import DetectionWarning
from otfs_scma.estimators import LeakageWarning
from otfs_scma.paper import _sweeps, _tables
from otfs_scma.simulation._internal import as_csv

_QUICK_EFFORT = 0.04


class _Sweep(NamedTuple):
    scenario: Callable[[float], simulation.Scenario]
    metric: str = "ber"
    counts_of: str | None = None  # another experiment that runs the same scenario


_EXPERIMENTS: dict[str, tuple[str, _Sweep | Callable[[], _tables.Table]]] = {
    "correlations": ("Correlation histograms of the pilots", _tables.correlations),
    "ber-ideal": ("BER with the ideal pulse", _Sweep(partial(_sweeps.ber, pulse="ideal"))),
    "ber-rectangular": (
        "BER with the rectangular pulse",
        _Sweep(partial(_sweeps.ber, pulse="rectangular")),
    ),
    "ber-baselines": ("BER against QAM-pilot and MSP", _Sweep(_sweeps.ber_baselines)),
    "spectral-efficiency": (
        "Effective spectral efficiency",
        _Sweep(_sweeps.ber_baselines, "spectral_efficiency", "ber-baselines"),
    ),
    "overhead": ("The guard overhead table", _tables.overhead),
    "success-probability": (
        "Support recovery against L_p at 30, 120 and 500 km/h",
        _Sweep(_sweeps.success_probability, "support_recovery"),
    ),
    "nmse-length": ("NMSE against L_p, with the CRLB", _Sweep(_sweeps.nmse_length, "nmse_db")),
    "nmse-pilots": ("NMSE by pilot type", _Sweep(_sweeps.nmse_pilots, "nmse_db")),
    "nmse-methods": ("NMSE by method", _Sweep(_sweeps.nmse_methods, "nmse_db")),
    "complexity": ("Multiplications against k_nu", _Sweep(_sweeps.complexity, "multiplications")),
    "iterations": ("Iterations against P", _Sweep(_sweeps.iterations, "iterations")),
    "schemes": (
        "Scheme-3's gain where taps coincide mod K (cited, not shown)",
        _Sweep(_sweeps.schemes),
    ),
    "oma": ("OTFS-SCMA against OTFS-OMA (cited, not shown)", _Sweep(_sweeps.oma)),
}


def experiments() -> dict[str, str]:
    """Return the names that `reproduce` knows, each with what it shows.

    Returns
    -------
    dict
        A short description for each name.

    Examples
    --------
    >>> paper.experiments()["overhead"]
    'The guard overhead table'
    """
    return {name: description for name, (description, _) in _EXPERIMENTS.items()}


def reproduce(
    name: str,
    *,
    out: str | os.PathLike[str],
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> tuple[Path, ...]:
    """Redo one of the paper's results, and write ``NAME.csv``, ``NAME.png`` and ``NAME.pdf``.

    Counts are kept in a subfolder, so the same call resumes.

    Parameters
    ----------
    name : str
        One of `experiments`.
    out : path-like
        The folder for the files.
    quick : bool
        Run about a twenty-fifth of the frames. The plot's title says so.
    seed : int
        The seed of the channels, the bits and the noise.
    workers : int, optional
        The number of local processes. By default there is one per core.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    tuple of pathlib.Path
        The files written.

    Examples
    --------
    >>> [file.name for file in paper.reproduce("overhead", out="figures")]
    ['overhead.csv', 'overhead.png', 'overhead.pdf']
    """
    name = _checks.choice("the experiment", name, _EXPERIMENTS)
    recipe, folder = _EXPERIMENTS[name][1], Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{name}.{ending}" for ending in ("csv", "png", "pdf")]
    if isinstance(recipe, _Sweep):
        counts = folder / ("quick-counts" if quick else "counts") / (recipe.counts_of or name)
        # Some curves use pilots that are too short, on purpose. Their failure is the result,
        # and the table counts their unreliable frames.
        with warnings.catch_warnings(action="ignore", category=LeakageWarning):
            warnings.simplefilter("ignore", DetectionWarning)
            scenario = recipe.scenario(_QUICK_EFFORT if quick else 1.0)
            if quick:
                title = f"Quick run, at most {scenario.stop.max_frames} frames. {scenario.title}"
                scenario = dataclasses.replace(scenario, title=title)
            results = simulation.run(
                scenario, out=counts, seed=seed, workers=workers, progress=progress
            )
        files[0] = _files.write_even_if_held(files[0], results.to_csv)
        figure = plots.curves(results, metric=recipe.metric)
    else:
        rows, figure = recipe()
        write = functools.partial(_files.write_atomically, content=as_csv(rows))
        files[0] = _files.write_even_if_held(files[0], write)
    save = functools.partial(plots.save, figure)
    files[1:] = [_files.write_even_if_held(file, save) for file in files[1:]]
    return tuple(files)
