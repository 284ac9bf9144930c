"""What Windows, clusters and slim containers do to a run, played here by stand-ins."""

import errno
import multiprocessing
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import filelock
import pytest
from sweeps import SMALL, counts, variant

from otfs_scma import simulation
from otfs_scma.cli import main
from otfs_scma.simulation._scheduling import processes

RUN = ["run", "my.toml", "--frames", "16", "--workers", "1", "--out"]


@pytest.fixture(autouse=True)
def _scenario_file(_own_folder_and_figures):
    Path("my.toml").write_text(simulation.format_scenario(SMALL), "utf-8")


def test_a_run_exits_without_psutil_and_pgrep():
    code = (
        "import sys; sys.modules['psutil'] = None; from otfs_scma import simulation as s;"
        "print(s.run(s.load_scenario('my.toml'), frames=2, workers=2).rows[0].frames)"
    )
    bare = os.environ | ({"PATH": ""} if os.name == "posix" else {})
    ended = subprocess.run(
        [sys.executable, "-c", code], env=bare, capture_output=True, text=True, timeout=120
    )
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "2\n", "")


def test_on_windows_a_worker_waits_for_its_parents_handle(monkeypatch):
    joined = []
    parent = types.SimpleNamespace(join=lambda: joined.append(True))
    monkeypatch.setattr(processes, "os", types.SimpleNamespace(name="nt", getppid=lambda: 2))
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: parent)
    processes._wait_for_end_of(1)
    assert joined


def test_a_table_that_is_open_in_excel_is_written_under_another_name(monkeypatch, capsys):
    assert main([*RUN, "out"]) == 0
    replace = Path.replace

    def held(draft, target):
        if target.name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    Path("out/ber.png").unlink()
    with pytest.warns(UserWarning, match="open in another program"):
        assert simulation.run(SMALL, out="out", frames=16, workers=1).rows
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        assert main([*RUN, "out"]) == 0
    assert "results-2.csv and" in capsys.readouterr().out
    assert Path("out/results-2.csv").read_bytes() == Path("out/results.csv").read_bytes()
    assert Path("out/ber.png").exists()


def test_wildcards_need_no_shell():
    for index in (0, 1):
        simulation.run(SMALL, out=f"shards/{index}", frames=16, workers=1, shard=(index, 2))
    assert main(["merge", "shards/*", "--out", "all"]) == 0
    assert counts(simulation.load_results("all")) == counts(
        simulation.run(SMALL, frames=16, workers=1)
    )


@pytest.mark.parametrize("name", simulation.preset_names())
def test_init_survives_the_recoding_of_windows_shells(name, capsys):
    assert main(["init", name]) == 0
    Path("a.toml").write_text(capsys.readouterr().out.encode().decode("cp437"), "utf-16")
    assert simulation.load_scenario("a.toml") == simulation.preset(name)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_reads_labels_whole():
    labels = ["δ = 1, 32×32", "😀 码本"]
    scenario = variant(receivers=[simulation.Receiver(label) for label in labels])
    simulation.run(scenario, frames=1, workers=1).to_mat("a.mat")
    show = "load a.mat; printf('%s\\n', curve{1}, curve{3})"
    shown = subprocess.run(
        ["octave-cli", "--norc", "--eval", show], capture_output=True, check=True
    )
    assert shown.stdout.decode().splitlines() == labels


def test_a_log_file_gets_lines_and_quiet_gets_nothing(capsys):
    assert main([*RUN, "loud"]) == 0
    log = capsys.readouterr().err
    assert "\r" not in log
    assert log.endswith("32 frames, 2/2 points\n")
    assert main([*RUN, "quiet", "--quiet"]) == 0
    assert capsys.readouterr().err == ""


def test_a_file_system_without_locks_is_named_with_a_way_on(monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert main([*RUN, "lustre"]) == 1
    assert "lustre: this folder's file system has no locks" in capsys.readouterr().err
    monkeypatch.setenv("OTFS_SCMA_NO_LOCK", "1")
    assert main([*RUN, "lustre"]) == 0


_THREADED = """
import os, concurrent.futures as cf
from otfs_scma import detectors, paper
bits, frame, channel, y, noise = paper.example()
def llr(threads):
    return detectors.mpa(y, frame, channel, noise, threads=threads).llr.tobytes()
alone = llr(1)
with cf.ThreadPoolExecutor(3) as callers:
    assert set(callers.map(llr, [4, 2, 3, 2, 8, 2] * 2)) == {alone}
if hasattr(os, "fork"):
    if not (child := os.fork()):
        same, tasks = llr(2) == alone, "/proc/self/task"
        os._exit(not same or (os.path.exists(tasks) and len(os.listdir(tasks)) < 2))
    assert os.waitpid(child, 0)[1] == 0
"""


def test_kept_threads_serve_several_callers_and_a_forked_child_and_let_python_exit():
    one_blas_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", _THREADED], check=True, timeout=100, env=one_blas_thread)
