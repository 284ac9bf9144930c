"""Scenarios, Monte Carlo sweeps and stored results."""

from otfs_scma.simulation._presets import preset, preset_names
from otfs_scma.simulation._receiver import Receiver
from otfs_scma.simulation._results import Results, Row
from otfs_scma.simulation._run import FrameError, Interrupted, run
from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._stop import Stop
from otfs_scma.simulation._store import load_results, merge
from otfs_scma.simulation._toml import format_scenario, load_scenario
from otfs_scma.simulation._trial import Trial, replay

__all__ = [
    "FrameError",
    "Interrupted",
    "Receiver",
    "Results",
    "Row",
    "Scenario",
    "Stop",
    "Trial",
    "format_scenario",
    "load_results",
    "load_scenario",
    "merge",
    "preset",
    "preset_names",
    "replay",
    "run",
]
