import contextlib
import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc
from support import SIGMAS
from sweeps import SMALL, counts, variant

from otfs_scma import codebooks, metrics, simulation
from otfs_scma.simulation import Receiver, Scenario


def load(text, encoding="utf-8"):
    Path("my.toml").write_bytes(text.encode(encoding))
    return simulation.load_scenario("my.toml")


@pytest.mark.parametrize("name", simulation.preset_names())
def test_a_formatted_preset_reads_back(name):
    assert load(simulation.format_scenario(simulation.preset(name))) == simulation.preset(name)


def test_own_codebooks_pilots_and_text_survive_toml_and_stored_results():
    scenario = variant(
        codebook=codebooks.Codebook(2 * codebooks.get("huang").codewords),
        pilots=np.random.default_rng(0).standard_normal((6, 12)) * (1 + 2j),
        title='quote " backslash \\ newline \n δ',
    )
    simulation.run(scenario, out="out", frames=1, workers=1)
    assert load(simulation.format_scenario(scenario)) == scenario
    assert (
        dataclasses.replace(simulation.load_results("out").scenario, stop=scenario.stop) == scenario
    )


def test_a_scenario_is_immutable_hashable_and_picklable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        SMALL.seed = 1
    with pytest.raises(TypeError):
        SMALL.sweep["snr_db"] = [1]
    assert {SMALL: 1}[pickle.loads(pickle.dumps(SMALL))] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_reads_the_same_however_it_was_saved(encoding):
    text = 'Channel\t=\t"eva"\r\n\r\nSPEED_KMH = 30\r\n[Sweep]\r\nSNR_dB = [1, 2]\r\n'
    assert load(text, encoding) == Scenario(channel="EVA", speed_kmh=30, sweep={"snr_db": [1, 2]})


def test_a_codebook_file_is_found_beside_the_scenario():
    Path("study").mkdir()
    codebooks.save(codebooks.get("huang"), "study/mine.mat")
    Path("study/my.toml").write_text(
        'snr_db = 1\n[sweep]\ncodebook = [{ file = "mine.mat", variable = "CB" }, "contest"]'
    )
    assert simulation.load_scenario("study/my.toml").sweep["codebook"][0] == codebooks.get("huang")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pilot_lenght = 12", "'pilot_lenght'.*did you mean 'pilot_length'"),
        ("[sweep]\nspeed = [1]", "'speed' in sweep.*'speed_kmh'"),
        ("[stop]\nmax_frame = 1", "'max_frames'"),
        ("[stop]\npaths = 1", "move it above"),
        ('[[receivers]]\nlabel = "a"\nestimater = "omp"', "'estimator'"),
        ('[[receivers]]\nlabel = "a"\nestimator = "os.system"', "choices are"),
        (
            '[[receivers]]\nlabel = "a"\ndetector = "mpa"\ndetector_options = { max_degre = 3 }',
            "'max_degree'",
        ),
        ('[[receivers]]\nlabel = "a"\nestimator = "omp"', "pilot_layout='dedicated'"),
        ('[[receivers]]\nlabel = "a"\n[[receivers]]\nlabel = "a"', "two receivers"),
        ('[receivers]\nlabel = "a"', "double brackets"),
        ('paths = "2"', "whole number"),
        ("pilot_snr_db = nan", "finite"),
        ("speed_kmh = 30", "no effect"),
        ("max_frames = 30", r"belongs under \[stop\]"),
        ("[sweep]\npilot_snr_db = [10, -299]", "pilot_snr_db − snr_db"),
        ("ebn0_db = 3", "exactly one"),
        ("max_delay = 0", "needs a guard of 1"),
        ("[sweep]\ndoppler_bins = [32, 30]", "multiple of K=4.*doppler_bins=30"),
        ("doppler_bins = 1000000\ndelay_bins = 1000000", "limit"),
        (f"[sweep]\npaths = {[1] * 101}\npilot_snr_db = {[1] * 100}", "points is 10,100"),
        ("version = 2", "upgrade"),
        ("paths = = 2", "line 2"),
    ],
    ids=range(22),
)
def test_a_mistake_is_named_before_any_work(text, cause):
    with pytest.raises(ValueError, match=f"my.toml: .*{cause}"):
        load(f"snr_db = 8\n{text}")


values = st.sampled_from(
    [
        "0",
        "-1",
        "3",
        "1e9",
        "0.5",
        "true",
        '"x"',
        '"EVA"',
        "[]",
        "[1]",
        "[[1]]",
        "{}",
        "{ a = 1 }",
        "1979-05-27",
        "inf",
        "9" * 30,
    ]
)


@pytest.mark.filterwarnings("ignore::UserWarning")  # A doubtful value loads, with a warning.
@settings(max_examples=10 * settings().max_examples)
@given(st.data())
def test_any_edit_of_a_file_loads_or_raises_value_error(data):
    lines = simulation.format_scenario(SMALL).replace("\n# ", "\n#").splitlines()
    assignments = [
        i for i, line in enumerate(lines) if " = " in line and not line.startswith("#  ")
    ]
    for index in data.draw(st.lists(st.sampled_from(assignments), min_size=1, max_size=2)):
        lines[index] = f"{lines[index].lstrip('#').split()[0]} = {data.draw(values)}"
    with contextlib.suppress(ValueError):
        assert load("\n".join(lines)).points


@pytest.mark.parametrize(
    ("base", "sweep", "better"),
    [
        ({}, {"ebn0_db": [2, 12]}, "ber"),
        ({"snr_db": 12}, {"pilot_snr_db": [10, 40]}, "nmse_db"),
        ({"snr_db": 12, "pilot_length": None}, {"pilot_length": [4, 12]}, "nmse_db"),
        ({"snr_db": 12}, {"codebook": ["li-6x4", "qam-2"]}, "ber"),
        ({"snr_db": 12}, {"paths": [1, 3]}, "ber"),
        ({"snr_db": 12}, {"user_power_db": [[-20] * 6, [0] * 6]}, "ber"),
        ({"snr_db": 12, "channel": "EVA", "pilot_snr_db": 20}, {"speed_kmh": [500, 0]}, "nmse_db"),
    ],
)
@pytest.mark.filterwarnings(
    "ignore::otfs_scma.estimators.LeakageWarning", "ignore:detection was unreliable"
)
def test_any_setting_can_be_swept(base, sweep, better):
    first, second = simulation.run(
        variant(sweep=sweep, receivers=[Receiver("r")], **base), frames=30, workers=1
    ).rows
    assert getattr(second, better) < getattr(first, better)


def test_a_weak_user_has_its_own_ber():
    row = simulation.run(variant(user_power_db=[0, 0, -25, 0, 0, 0]), frames=10, workers=1).rows[1]
    assert np.argmax(row.user_ber) == 2
    assert np.mean(row.user_ber) == pytest.approx(row.ber)


def test_user_power_db_scales_each_users_power():
    powers_db = [0, -3, -10, 6, 20, 0]
    plain, scaled = (
        simulation.replay(scenario, point=0, frame=0).channel
        for scenario in (SMALL, variant(user_power_db=powers_db))
    )
    for before, after, expected in zip(plain, scaled, powers_db, strict=True):
        assert 10 * np.log10(np.abs(after.gains / before.gains) ** 2) == pytest.approx(expected)


def test_receivers_see_the_same_draws_whatever_their_settings():
    receivers = [
        Receiver("a", estimator="perfect"),
        Receiver("b", estimator="perfect", settings={"pilot_snr_db": 0}),
    ]
    rows = counts(simulation.run(variant(receivers=receivers), frames=5, workers=1))
    assert [row[1:] for row in rows[:2]] == [row[1:] for row in rows[2:]]


@pytest.mark.parametrize(("layout", "estimator"), [("per-user", "qam_pilot"), ("dedicated", "msp")])
def test_pilot_energy_is_equal_per_cell_or_in_total(layout, estimator):
    def pilots_of(**changes):
        scenario = variant(
            delay_bins=16,
            receivers=[Receiver("r", estimator=changes.pop("name", estimator))],
            **changes,
        )
        return (
            np.abs(
                simulation.replay(scenario, point=0, frame=0, pilot_frame=True).frame.pilot_grids
            )
            ** 2
        )

    shared, by_cell = pilots_of(name="csc_sp"), pilots_of(pilot_layout=layout)
    assert by_cell[by_cell > 0].mean() == pytest.approx(shared[shared > 0].mean())
    assert pilots_of(pilot_layout=layout, pilot_energy="total").sum() == pytest.approx(shared.sum())


def test_each_downlink_user_is_scored_on_its_own_bits():
    from otfs_scma import detectors

    scenario = variant(
        link="downlink", receivers=[Receiver("r", estimator="perfect", detector="lmmse_mpa")]
    )
    row = simulation.run(scenario, frames=1, workers=1).rows[0]
    for user in range(6):
        bits, frame, channel, y, noise = simulation.replay(scenario, point=0, frame=0, user=user)
        assert row.user_ber[user] == pytest.approx(
            metrics.ber(bits[user], detectors.lmmse_mpa(y, frame, channel, noise).bits[user])
        )


TRUE_CHANNEL = [Receiver("true channel", estimator="perfect")]


@pytest.mark.parametrize("antennas", [1, 4])
def test_qpsk_over_awgn_has_its_closed_form_ber(antennas):
    snr_db = 4 - 10 * np.log10(antennas)
    link = {"channel": "awgn", "codebook": "qam-4", "antennas": antennas, "pilots": "none"}
    scenario = Scenario(**link, snr_db=snr_db, receivers=TRUE_CHANNEL)
    row = simulation.run(scenario, frames=10, workers=1).rows[0]
    expected = row.bits * erfc(np.sqrt(10**0.4 / 2)) / 2
    assert row.bit_errors == pytest.approx(expected, abs=SIGMAS * np.sqrt(expected))


def test_a_scenario_file_reaches_the_channel_with_the_physical_settings():
    Path("true.toml").write_text(
        'channel = "EVA"\nspeed_kmh = 120\npulse = "rectangular"\nrolloff = 0.25\nrays = 20\n'
        "antennas = 2\nfractional_delay = true\nfractional_doppler = true\nsnr_db = 9\n"
        '[[receivers]]\nlabel = "true"\nestimator = "perfect"'
    )
    _, frame, channel, y, _ = simulation.replay(
        simulation.load_scenario("true.toml"), point=0, frame=0
    )
    assert (y.shape, channel[0].gains.shape, frame.grid.rolloff) == ((2, 32, 32), (2, 180), 0.25)
    assert channel[0].delays.max() == pytest.approx(2510e-9 * 32 * 15e3)


def test_rayleigh_scenarios_take_a_k_factor_and_fractional_delays():
    scenario = Scenario(
        delays=[0, 1.5], fractional_delay=True, k_factor_db=200, snr_db=9, receivers=TRUE_CHANNEL
    )
    _, frame, channel, _, _ = simulation.replay(scenario, point=0, frame=0)
    assert (channel[0].delays.tolist(), frame.max_delay >= 2) == ([0, 1.5], True)
    assert abs(channel[0].gains[0]) == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rays": 20}, "rays has no effect"),
        ({"channel": "awgn", "paths": 2}, "paths has no effect"),
        ({"delays": [0, 1.5]}, "set fractional_delay"),
        ({"antennas": 65}, "limit of 64"),
    ],
)
def test_physical_settings_that_cannot_act_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario(snr_db=9, receivers=TRUE_CHANNEL, **settings)
