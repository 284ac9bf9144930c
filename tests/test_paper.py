import csv

import pytest

from otfs_scma import paper


@pytest.mark.parametrize("name", paper.experiments())
def test_each_experiment_writes_its_data_and_both_plots(name, monkeypatch):
    monkeypatch.setattr("otfs_scma.paper._reproduce._QUICK_EFFORT", 0.001)
    data, png, pdf = paper.reproduce(name, out="out", quick=True, workers=1)
    with data.open(encoding="utf-8", newline="") as stream:
        assert len(list(csv.DictReader(stream))) >= 8
    assert png.read_bytes().startswith(b"\x89PNG")
    assert pdf.read_bytes().startswith(b"%PDF")
