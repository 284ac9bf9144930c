"""What later releases must keep: public names, and files that users stored."""

import csv
import shutil
import subprocess
import sys

import public_api
import pytest
from support import ROOT

from otfs_scma import codebooks, simulation

STORED = ROOT / "tests" / "stored"


def test_public_names_and_signatures_are_those_listed():
    assert public_api.lines() == (ROOT / "tests" / "public_api.txt").read_text("utf-8").splitlines()


def test_a_version_1_codebook_opens():
    book = codebooks.load(STORED / "codebook-v1.json")
    assert (book.name, book.citation) == ("two users", "A sample")
    assert book.codewords.tolist() == [[[1, 0], [-1, 0]], [[0.5j, 1 + 1j], [-0.5j, -1 - 1j]]]


def test_a_version_1_scenario_opens():
    scenario = simulation.load_scenario(STORED / "scenario-v1.toml")
    assert scenario.codebook == codebooks.load(STORED / "codebook-v1.json")
    assert dict(scenario.sweep) == {"ebn0_db": (2, 8), "paths": (1, 2)}
    assert scenario.stop == simulation.Stop(frame_errors=6, min_frames=8, max_frames=20)
    assert dict(scenario.receivers[1].detector_options) == {"max_degree": 3}
    assert dict(scenario.receivers[1].settings) == {"pilot_snr_db": 15}
    assert len(simulation.run(scenario, frames=1, workers=1).rows) == 8


def test_version_1_results_open_whole():
    shutil.copytree(STORED / "results-v1", "copy")
    results = simulation.load_results("copy")
    assert (results.package_version, results.scenario.seed) == ("0.1.0", 3)
    results.to_csv("again.csv")
    with open("copy/results.csv", newline="") as then, open("again.csv", newline="") as now:  # noqa: PTH123
        pairs = list(zip(csv.DictReader(then), csv.DictReader(now), strict=True))
    assert len(pairs) == 12
    for old, new in pairs:
        for column, value in old.items():
            assert new[column] == value or float(new[column]) == pytest.approx(float(value))


def test_importing_loads_no_optional_or_heavy_library():
    code = (
        "from otfs_scma import *; import sys; print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "otfs_scma" in loaded.stdout.split()
    assert not {"matplotlib", "dask", "distributed", "tqdm", "h5py", "loky"} & set(
        loaded.stdout.split()
    )
