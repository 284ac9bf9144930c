"""Counts belong to settings, a receiver and a seed: runs that grow, change and are joined."""

import dataclasses
import json
import shutil
import site
import sys
import threading
import types
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from support import ROOT
from sweeps import SMALL, counts, variant

from otfs_scma import detectors, estimators, simulation
from otfs_scma.cli import main
from otfs_scma.simulation import Receiver, Stop
from otfs_scma.simulation._frames.tally import Tally
from otfs_scma.simulation._scenarios import origins
from otfs_scma.simulation._scenarios.identity import identify

run = partial(simulation.run, workers=1, frames=8)
ESTIMATED, PERFECT = SMALL.receivers


def by_task(results):
    return {(row.receiver, row.snr_db): (row.frames, row.bit_errors) for row in results.rows}


@pytest.fixture
def computed(monkeypatch):
    """Lists the (label, SNR) of every frame that is scored."""
    from otfs_scma.simulation._scheduling import worker

    log, score = [], worker.score

    def logging_score(draw, receiver):
        log.append((receiver.label, draw.link.snr_db))
        return score(draw, receiver)

    monkeypatch.setattr(worker, "score", logging_score)
    return log


def scaled(factor):
    return Receiver("mine", estimator=lambda y, f, noise: estimators.adaptive(y, f, factor * noise))


def test_adding_removing_and_reordering_compute_only_what_is_missing(computed):
    first = by_task(run(SMALL, out="out"))
    computed.clear()
    renamed = dataclasses.replace(PERFECT, label="renamed")
    grown = variant(sweep={"snr_db": [14, 10]}, receivers=[scaled(1), renamed, ESTIMATED])
    second = by_task(run(grown, out="out"))
    new = {("mine", 14), ("mine", 10), ("renamed", 10), ("estimated", 10)}
    assert sorted((label, round(snr)) for label, snr in computed) == sorted(8 * list(new))
    assert second["renamed", 14] == first["perfect", 14]
    assert second == by_task(run(grown)) == by_task(simulation.load_results("out"))
    computed.clear()
    assert by_task(run(SMALL, out="out")) == first
    assert not computed


def test_a_setting_is_the_same_wherever_it_is_given(computed):
    run(variant(paths=3, receivers=[PERFECT]), out="out")
    computed.clear()
    own = Receiver("own", estimator="perfect", settings={"paths": 3})
    run(variant(sweep={}, snr_db=6, receivers=[own]), out="out")
    assert not computed


@pytest.mark.parametrize(
    ("change", "cause", "labels"),
    [
        ({"receivers": [scaled(2), PERFECT]}, "'mine', because estimator", {"mine"}),
        ({"seed": 1}, "'mine', 'perfect', because seed", {"mine", "perfect"}),
        ({"paths": 3}, "because paths", {"mine", "perfect"}),
    ],
)
def test_a_change_recomputes_its_own_curves_and_says_so(change, cause, labels, computed):
    before = variant(receivers=[scaled(1), PERFECT])
    first, after = counts(run(before, out="out")), dataclasses.replace(before, **change)
    computed.clear()
    with pytest.warns(UserWarning, match=f"recomputing.*{cause}") as told:
        second = counts(run(after, out="out"))
    assert [warning.filename for warning in told] == [__file__]
    assert {label for label, _ in computed} == labels
    assert second == counts(run(after))
    computed.clear()
    assert counts(run(before, out="out")) == first
    assert not computed


def test_a_callable_that_cannot_be_read_is_recomputed_with_the_reason(computed):
    lock = threading.Lock()
    locked = Receiver("locked", estimator=lambda *given: lock and estimators.adaptive(*given))
    scenario = variant(receivers=[locked, PERFECT])
    first = counts(run(scenario, out="out"))
    computed.clear()
    with pytest.warns(UserWarning, match="cannot be told from an edited one.*lock"):
        assert counts(run(scenario, out="out")) == first
    assert {label for label, _ in computed} == {"locked"}
    assert counts(simulation.load_results("out")) == first


BLOCKS = {
    "a global": "def block(*given): return K",
    "a dict": "options = {'k': K}\ndef block(*given): return options['k']",
    "a namespace": "from argparse import Namespace\nargs = Namespace(k=K)\nblock = lambda: args.k",
    "inside our partial": "import functools, otfs_scma\n"
    "block = functools.partial(otfs_scma.receivers.chain, estimator=lambda: K)",
    "a private attribute": "class C:\n def __call__(self): pass\nblock = C()\nblock._k = K",
    "an inherited method": "class B:\n def __call__(self): return K\nclass C(B): pass\nblock = C()",
    "a class attribute": "class Options: k = K\nblock = lambda: Options.k",
    "a cached helper": "import functools\nf = functools.cache(lambda: K)\nblock = lambda: f()",
    "a decorated helper": "import functools\ndef wrap(f):\n"
    " return functools.wraps(f)(lambda: K * f())\nblock = wrap(lambda: 1)",
    "a path": "block = partial(print, file=Path(f'{K}.npy'))",
    "a file's content": "Path('a').write_text(str(K))\nblock = partial(print, file=Path('a'))",
    "a distribution": "block = partial(print, scipy.stats.rice(K))",
    "a sparse matrix": "block = partial(print, scipy.sparse.csr_array(K * np.eye(2)))",
    "a pattern": "import re\nblock = re.compile(str(K)).match",
    "a slice": "block = partial(print, slice(K))",
    "an array of objects": "block = partial(print, np.array([K, None]))",
    "a bound method": "block = np.full(2, K).dot",
    "a generator's state": "block = np.random.default_rng(K).normal",
    "one library function or another": "block = [np.fft.fft, scipy.fft.fft][K - 1]",
    "a default argument": "def block(y, k=K): return k",
    "a default keyword": "def block(y, *, k=K): return k",
    "a helper's default": "def helper(k=K): return k\nblock = lambda: helper()",
    "a function's attribute": "def block(): return block.k\nblock.k = K",
    "the order of arguments": "block = [lambda a, b: a - b, lambda b, a: b - a][K - 1]",
    "the environment": "import os\nos.environ['K'] = str(K)\nblock = lambda: os.environ['K']",
    "an object that is not callable": "class W:\n def to_cells(self): return K\nblock = W()",
    "a named tuple's method": "import typing\nclass W(typing.NamedTuple):\n c: int\n"
    " def to_cells(self): return K\nblock = W(0)",
    "a dataclass": "import dataclasses\n@dataclasses.dataclass(frozen=True)\nclass W:\n"
    " c: int = K\nblock = W()",
    "an enumeration": "import enum\nclass E(enum.Enum): A = K\nblock = lambda: E.A.value",
    "a descriptor": "class D:\n def __get__(self, *_): return K\nclass C: k = D()\nblock = C()",
    "a vectorised function": "block = np.vectorize(lambda x: K * x)",
}


@pytest.mark.parametrize("where", BLOCKS)
def test_a_change_is_noticed_wherever_a_block_keeps_it(where, monkeypatch):
    monkeypatch.setenv("K", "")

    def identity_with(value):
        scope = {"__name__": "__main__", "K": value, "partial": partial, "Path": Path}
        scope |= {"np": np, "scipy": scipy}
        exec(BLOCKS[where], scope)
        np.random.random()  # noqa: NPY002
        return identify(scope["block"])

    assert identity_with(1) == identity_with(1) != identity_with(2)


@pytest.mark.parametrize("folder", ["env", "env-2", "env/Lib/site-packages-old"])
def test_a_module_in_or_beside_the_environment_is_the_users_own(folder, monkeypatch, tmp_path):
    sites = [str(tmp_path / "env"), str(tmp_path / "env/Lib/site-packages")]
    monkeypatch.setattr(site, "getsitepackages", lambda: sites)
    for name, home in (("mine", folder), ("installed", sites[1])):
        module = types.SimpleNamespace(__file__=str(tmp_path / home / f"{name}.py"))
        monkeypatch.setitem(sys.modules, name, module)
        assert origins.is_library(name) == (name == "installed")


def test_a_frame_has_the_same_channel_bits_and_noise_at_every_point():
    low, high = (simulation.replay(SMALL, point=point, frame=3) for point in (0, 1))
    noises = [
        (t.y - t.channel.apply(t.frame.map(t.bits), t.frame.grid)) / t.noise_variance**0.5
        for t in (low, high)
    ]
    assert np.array_equal(low.bits, high.bits)
    assert np.array_equal(low.channel[0].gains, high.channel[0].gains)
    np.testing.assert_allclose(*noises, atol=1e-9)
    apart = simulation.replay(variant(independent_points=True), point=1, frame=3)
    assert not np.array_equal(apart.bits, high.bits)


def test_folders_of_different_points_receivers_and_settings_are_joined():
    run(variant(sweep={"snr_db": [6, 14]}, receivers=[PERFECT, scaled(1)]), out="a")
    run(variant(sweep={"snr_db": [10, 14]}, receivers=[scaled(2), PERFECT]), out="b", frames=16)
    run(variant(sweep={}, snr_db=6, paths=3, receivers=[PERFECT]), out="c")
    joined = simulation.merge(["a", "b", "c"], out="all")
    frames = {
        name: [(row.snr_db, row.frames) for row in rows] for name, rows in joined.curves.items()
    }
    assert frames == {
        "perfect, paths = None": [(6, 8), (10, 16), (14, 16)],
        "perfect, paths = 3": [(6, 8)],
        "mine, paths = None": [(6, 8), (14, 8)],
        "mine [2], paths = None": [(10, 16), (14, 16)],
    }
    assert counts(simulation.load_results("all")) == counts(joined)
    alone = run(variant(sweep={"snr_db": [14]}, receivers=[PERFECT]), frames=16).rows[0]
    assert joined.rows[2].bit_errors == alone.bit_errors
    run(SMALL, out="d", seed=1, frames=1)
    with pytest.raises(ValueError, match="differs in seed"):
        simulation.merge(["a", "d"])
    assert main(["plot", "a", "d"]) == 0


def test_results_of_format_1_merge_plot_and_replay_and_a_new_run_keeps_them_whole():
    shutil.copytree(ROOT / "tests" / "stored" / "results-v1-points", "old")
    stored, files = simulation.load_results("old"), sorted(Path("old").glob("[cr]*"))
    contents = [file.read_bytes() for file in files]
    for row in stored.rows:
        drawn = (simulation.replay(stored.scenario, point=row.point, frame=i) for i in range(8))
        errors = sum(
            np.sum(detectors.mpa(t.y, *t[1:3], t.noise_variance).bits != t.bits) for t in drawn
        )
        assert (row.frames, row.bit_errors) == (8, errors)
    assert counts(simulation.merge(["old", "old"], out="joined")) == counts(stored)
    assert counts(simulation.load_results("joined")) == counts(stored)
    assert main(["plot", "old", "joined"]) == 0
    assert [file.read_bytes() for file in files] == contents
    with pytest.warns(UserWarning, match=r"release 0\.1\.0.*kept in old.format-1"):
        again = run(stored.scenario, out="old", frames=2)
    assert counts(again) == counts(run(stored.scenario, frames=2))
    assert [Path("old/format-1", file.name).read_bytes() for file in files] == contents


def test_a_header_without_its_tasks_is_refused():
    run(SMALL, out="out", frames=1)
    header = json.loads(Path("out/run.json").read_text())
    Path("out/run.json").write_text(json.dumps({**header, "tasks": header["tasks"][1:]}))
    with pytest.raises(ValueError, match="a key for each"):
        simulation.load_results("out")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_curve_below_the_target_skips_its_higher_snrs(workers, computed):
    weak = Receiver("weak", estimator="perfect", settings={"user_power_db": [-8] * 6})
    scenario = variant(
        sweep={"snr_db": [24, 0, 16, 8]},
        receivers=[PERFECT, weak, Receiver("bound", estimator="crlb")],
        stop=Stop(frame_errors=None, min_frames=8, max_frames=16, target_ber=0.08),
    )
    results = simulation.run(scenario, workers=workers, out="out")
    levels = [sorted(row.snr_db for row in rows) for rows in results.curves.values()]
    assert levels == [[0, 8], [0, 8, 16], [0, 8, 16]]
    assert len(computed) == (16 * 8 if workers == 1 else 0)
    assert counts(simulation.load_results("out")) == counts(results)


def test_intervals_that_are_not_marked_weak_cover_the_truth_on_block_fading():
    rng, bits, snr = np.random.default_rng(0), 2000, 10.0
    truth, covered = (1 - np.sqrt(snr / (1 + snr))) / 2, {True: [], False: []}
    for frames in (20, 100, 300, 1000):
        for _ in range(300):
            errors = rng.binomial(
                bits, scipy.stats.norm.sf(np.sqrt(2 * snr * rng.exponential(size=frames)))
            )
            tally = Tally(frames, 0, frames * bits, (int(errors.sum()),), int(errors @ errors))
            low, high = tally.interval()
            covered[tally.is_weak].append(low <= truth <= high)
    assert len(covered[False]) > 300
    assert np.mean(covered[True]) < 0.93 < np.mean(covered[False])


def test_results_come_as_arrays_a_data_frame_and_html():
    labelled = dataclasses.replace(PERFECT, label="<b>")
    results = run(
        variant(sweep={"snr_db": [6, 14], "paths": [1, 2]}, receivers=[labelled]), frames=1
    )
    curve, table = results.to_arrays()["<b>, paths = 2"], results.to_dataframe()
    assert curve["ber"].tolist() == [row.ber for row in results.rows[2:]]
    assert table.query("paths == 2")["ber"].tolist() == curve["ber"].tolist()
    assert results._repr_html_().count("<td>&lt;b&gt;, paths") == 4


def test_a_notebook_shows_progress_by_default(monkeypatch, capsys):
    run(SMALL, frames=1)
    assert capsys.readouterr() == ("", "")
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    run(SMALL, frames=1)
    printed = capsys.readouterr()
    assert "100%" in printed.out
    assert not printed.err
