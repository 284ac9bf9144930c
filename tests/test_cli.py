import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from sweeps import SMALL, counts, variant

from otfs_scma import paper, simulation
from otfs_scma.cli import main

COMMAND = [sys.executable, "-m", "otfs_scma"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def small_file():
    Path("my.toml").write_text(simulation.format_scenario(SMALL), encoding="utf-8")
    return "my.toml"


def test_the_main_job_writes_a_table_and_a_plot(capsys):
    assert main(["run", "--out", "out", "--frames", "2", "--seed", "3", "--workers", "1"]) == 0
    rows, printed = table("out/results.csv"), capsys.readouterr()
    assert len({row["curve"] for row in rows}) == 6
    tilted = {(row["curve"][:8], row["snr_db"]) for row in rows if row["weighted"] == "1"}
    assert tilted == {(c, f"{snr}.0") for c in ("perfect ", "adaptive") for snr in (16, 20, 26, 32)}
    assert {(row["frames"], row["bits"]) for row in rows} == {("2", str(2 * 6 * 464))}
    plain = [row for row in rows if row["weighted"] == "0"]
    assert all(float(row["ber"]) == int(row["bit_errors"]) / int(row["bits"]) for row in plain)
    assert Path("out/ber.png").read_bytes().startswith(b"\x89PNG")
    assert "perfect CSI" in printed.out
    assert "100%" in printed.err


@pytest.mark.parametrize("name", ["eva", "downlink"])
def test_an_edited_preset_file_runs(name, capsys):
    assert main(["init", name]) == 0
    text = capsys.readouterr().out.replace("delay_bins = 512", "delay_bins = 128")
    Path("my.toml").write_text(
        text.replace("\nsnr_db = [", "\nsnr_db = [12] # ["), encoding="utf-8"
    )
    assert main(["run", "my.toml", "--frames", "1", "--workers", "1"]) == 0
    assert len(table("results/my/results.csv")) == len(simulation.preset(name).receivers)


@pytest.mark.parametrize("name", ["eva-true", "ofdm", "scma"])
def test_settings_and_snrs_can_be_given_on_the_command_line(name):
    smaller = ["--set", "doppler_bins=16", "--set", "delay_bins=64", "--set", "antennas=1"]
    assert main(["run", name, *smaller, "--snr", "-2:3:4", "--frames", "1", "--workers", "1"]) == 0
    rows, results = table(f"results/{name}/results.csv"), simulation.load_results(f"results/{name}")
    assert len(rows) == 3 * len(results.scenario.receivers)
    assert [float(row["snr_db"]) for row in rows[:3]] == [-2, 1, 4]
    assert results.scenario.doppler_bins == 16


def test_a_list_on_the_command_line_is_swept(small_file):
    changes = ["--set", "codebook=huang,contest", "--set", "delays=[0,1]", "--set", "pulse=Ideal"]
    assert main(["run", small_file, *changes, "--snr", "5", "--frames", "1", "--workers", "1"]) == 0
    results = simulation.load_results("results/my")
    assert [row.swept["codebook"] for row in results.rows[:2]] == ["huang", "contest"]
    assert results.scenario.delays == (0, 1)


def test_shards_merge_and_replot(small_file):
    for index in (0, 1):
        assert main(["run", small_file, "--shard", f"{index}/2", "--workers", "1"]) == 0
    assert main(["merge", "results/my-0-of-2", "results/my-1-of-2", "--out", "all"]) == 0
    assert counts(simulation.load_results("all")) == counts(simulation.run(SMALL, workers=1))
    assert (
        main(["plot", "all", "results/my-0-of-2", "--metric", "nmse_db", "--out", "both.pdf"]) == 0
    )
    assert Path("both.pdf").read_bytes().startswith(b"%PDF")


def test_codebook_prints_its_properties(capsys):
    assert main(["codebook", "huang", "--plot", "huang.png"]) == 0
    printed = capsys.readouterr().out
    assert "1 0 1 0 1 0" in printed
    assert "Euclidean distance, superimposed: 1.297" in printed
    assert Path("huang.png").exists()


def test_reproduce_lists_and_writes(capsys):
    assert main(["reproduce", "--list"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(paper.experiments())
    assert main(["reproduce", "overhead", "--out", "out"]) == 0
    assert [row["guard_cells"] for row in table("out/overhead.csv")[:4]] == [
        "984",
        "1476",
        "3444",
        "5248",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run evaa", "did you mean 'eva'"),
        ("run missing.toml", "missing.toml"),
        ("run --frames 0", "frames"),
        ("run --frames many", "--frames"),
        ("run --set path=4", "'paths'"),
        ("run --set paths", "KEY=VALUE"),
        ("run --snr 0:0:4", "FIRST:STEP:LAST"),
        ("run --workers 0", "workers"),
        ("run --seed -1", "seed"),
        ("run --shard 2/2", "0 to 1"),
        ("run --shard 2", "I/N"),
        ("run --out my.toml", "is a file"),
        ("plot .", "no results"),
        ("codebook my.toml", "ending"),
        ("reproduce", "--list"),
        ("reproduce overhed", "'overhead'"),
        ("", "COMMAND"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failure(arguments, cause, small_file, capsys):
    with pytest.raises(SystemExit) as exit_:
        sys.exit(main(arguments.split()))
    (line,) = capsys.readouterr().err.splitlines()
    assert exit_.value.code in (1, 2)
    assert cause in line


def start_and_wait_for_counts(arguments):
    process = subprocess.Popen(
        [*COMMAND, *arguments],
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored, which children inherit.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    file = Path("out/counts.jsonl")
    while not (file.exists() and file.read_bytes().count(b"\n") > 2):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    return process


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_command_resumes_to_the_same_counts(how, small_file, capsys):
    arguments = ["run", small_file, "--out", "out", "--workers", "2", "--frames"]
    with start_and_wait_for_counts([*arguments, "100000"]) as process:
        assert main([*arguments, "100000"]) == 1
        assert "in use by another run" in capsys.readouterr().err
        (os.killpg if how == "SIGINT" else os.kill)(process.pid, getattr(signal, how))
        # The pipe closes only when the workers have gone too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
    if how == "SIGINT":
        assert process.returncode == 130
        assert Path("out/ber.png").exists()
    frames = max(row.frames for row in simulation.load_results("out").rows) + 20
    assert main([*arguments, str(frames)]) == 0
    assert counts(simulation.load_results("out")) == counts(
        simulation.run(SMALL, frames=frames, workers=1)
    )


@posix_only
def test_a_full_disk_loses_nothing():
    import resource

    scenario = variant(stop=simulation.Stop(frame_errors=None, max_frames=120))
    Path("my.toml").write_text(simulation.format_scenario(scenario), encoding="utf-8")
    arguments = ["run", "my.toml", "--out", "out", "--workers", "1"]
    full = subprocess.run(
        [*COMMAND, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)),
    )
    assert full.returncode == 1
    assert "Traceback" not in full.stderr
    assert 0 < simulation.load_results("out").rows[0].frames < 120
    assert main(arguments) == 0
    assert counts(simulation.load_results("out")) == counts(simulation.run(scenario, workers=1))
