"""The settings of one simulated link: their defaults, checks and help."""

import functools
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from otfs_scma import _checks, _limits, codebooks
from otfs_scma.channels import Channel, PathSet, load_paths
from otfs_scma.channels._internal import PROFILES
from otfs_scma.codebooks import Codebook
from otfs_scma.codes import Code
from otfs_scma.grid import Afdm, Grid, Waveform
from otfs_scma.grid._internal import (
    GUARDS,
    NAMED_WAVEFORMS,
    PREFIXES,
    PULSES,
    SCHEMES,
    SEEDED_LAYOUTS,
    check_is_waveform,
)
from otfs_scma.simulation._scenarios.identity import StoredCallable

ChannelModel = Callable[[int, Grid, np.random.Generator], Channel]
Check = Callable[[str, Any], Any]

PILOTS = (
    "learned",
    "evolved",
    "gaussian",
    "dense-gaussian",
    "zadoff-chu",
    "scma-codewords",
    "chirps",
    "none",
)
EMBEDDED_ONLY = ("pilots", "pilot_length", "pilot_groups", "pilot_energy")
_BY_CODEBOOK = (
    "the codebook sets the numbers of users, resources and codewords (`otfs-scma codebook` lists "
    "the built-in ones), and active_users lets fewer users send"
)
# What the field calls things that are settings here under another name, or follow from one.
_OTHER_WORDS = {
    **dict.fromkeys(("users", "n_users", "num_users", "nusers", "user", "j"), _BY_CODEBOOK),
    **dict.fromkeys(("resources", "n_resources", "k", "overloading", "load"), _BY_CODEBOOK),
    **dict.fromkeys(("alphabet_size", "codewords", "a", "modulation"), _BY_CODEBOOK),
    **dict.fromkeys(("n", "symbols"), "the number of symbols, N, is doppler_bins"),
    **dict.fromkeys(("m", "subcarriers"), "the number of subcarriers, M, is delay_bins"),
    **dict.fromkeys(("p", "taps"), "the number of paths, P, is paths"),
    "velocity": "the speed is speed_kmh",
}


class FrozenMap(Mapping[str, Any]):
    """A mapping that keeps its order, and can be hashed and pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    def __repr__(self) -> str:
        return repr(self._items)


def known_keys(where: str, given: Any, valid: Iterable[str]) -> dict[str, Any]:
    """Return a table with its keys in lower case, or name the key that does not belong."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{where} must be a table of keys and values, got {type(given).__name__}")
    options, table = list(valid), {}
    for key, value in given.items():
        word = str(key).strip().lower()
        if word not in options:
            hint = _checks.suggestion(word, options)
            if word in _OTHER_WORDS and "codebook" in options:
                hint = f"; {_OTHER_WORDS[word]}"
            elif hint == ".":
                hint = f"; the keys are {', '.join(options)}" if options else "; it takes none"
            raise ValueError(f"unknown key {key!r} in {where}{hint}")
        if word in table:
            raise ValueError(f"the key {word!r} stands twice in {where}")
        table[word] = value
    return table


def _one_of(*options: str) -> Check:
    return functools.partial(_checks.choice, options=options)


def _whole(minimum: int, maximum: int = _limits.GRID_CELLS) -> Check:
    return functools.partial(_checks.integer, minimum=minimum, maximum=maximum)


def _delay(name: str, value: Any) -> float:
    bins = _checks.real(name, value, 0, _limits.GRID_CELLS)
    return int(bins) if bins.is_integer() else bins


def _size(name: str, value: Any) -> float:
    return _checks.real(name, value, 0)


def _share(name: str, value: Any) -> float:
    if not 0 < (share := _checks.real(name, value)) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {value}")
    return share


def _list_of(check: Check, limit: int = _limits.PATHS) -> Check:
    def check_all(name: str, values: Any) -> tuple[Any, ...]:
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
            raise TypeError(f"{name} must be a list (in a sweep, a list of lists), got {values!r}")
        _checks.integer(f"the length of {name}", len(values), 1, limit)
        return tuple(check(f"each of {name}", value) for value in values)

    return check_all


def names_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and bool(Path(value).suffix)


def _codebook(name: str, value: Any) -> Codebook:
    if isinstance(value, Codebook):
        return value
    if isinstance(value, Mapping):
        options = known_keys(name, value, ("file", "variable", "layout", "n_users"))
        return codebooks.load(
            _checks.instance("codebook's file", options.pop("file", None), str), **options
        )
    return codebooks.load(value) if names_file(value) else codebooks.get(value)


def _channel(name: str, value: Any) -> str | PathSet | ChannelModel:
    if isinstance(value, Mapping):
        options = known_keys(name, value, ("file", "padding", "first_delay", "path_loss"))
        return load_paths(
            _checks.instance("channel's file", options.pop("file", None), str), **options
        )
    if names_file(value):
        return load_paths(value)
    if callable(value) or isinstance(value, PathSet):
        model: PathSet | ChannelModel = value
        return model
    return _checks.choice(name, value, ("rayleigh", "awgn", *PROFILES))


def _waveform(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return _checks.choice(name, value, (*NAMED_WAVEFORMS, "afdm", "none"))
    if isinstance(value, Mapping):
        if len(rates := known_keys(name, value, ("c1", "c2"))) < 2:
            raise ValueError(f"{name} as a table gives both of AFDM's chirp rates, c1 and c2")
        return Afdm(**rates)
    if not isinstance(value, StoredCallable):
        check_is_waveform(value)
    return value


def _code(name: str, value: Any) -> Any:
    return value if callable(value) else _checks.choice(name, value, ["nr-ldpc"])


def _pilots(name: str, value: Any) -> str | tuple[tuple[complex, ...], ...]:
    if isinstance(value, str):
        return _checks.choice(name, value, PILOTS)
    return tuple(map(tuple, _checks.complex_array(name, value, users=None, length=None).tolist()))


def _pilot_length(name: str, value: Any) -> int | str:
    return (
        _checks.choice(name, value, ["lemma"]) if isinstance(value, str) else _whole(1)(name, value)
    )


def _interleaver(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return _checks.choice(name, value, ("none", "taps"))
    return _list_of(_whole(0), _limits.GRID_CELLS)(name, value)


def _flag_or_auto(name: str, value: Any) -> bool | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f'{name} must be true, false or "auto", got {reprlib.repr(value)}')
    return bool(value)


def _setting(default: Any, check: Check, help: str, example: Any = None) -> Any:
    return field(default=default, metadata={"check": check, "help": help, "example": example})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a sweep or a receiver may vary. `Scenario` documents each setting."""

    link: str = _setting(
        "uplink", _one_of("uplink", "downlink"), 'The link is the "uplink" or the "downlink".'
    )
    waveform: str | Waveform = _setting(
        "otfs", _waveform, 'It is "otfs", "ofdm", "afdm", or "none" for plain SCMA.'
    )
    doppler_bins: int = _setting(32, _whole(1), "N is the number of Doppler bins, and of symbols.")
    delay_bins: int = _setting(32, _whole(1), "M is the number of delay bins, and of subcarriers.")
    pulse: str = _setting("ideal", _one_of(*PULSES), 'The pulse is "ideal" or "rectangular".')
    prefix: str = _setting(
        "frame",
        _one_of(*PREFIXES),
        'There is a cyclic prefix per "frame" or per "symbol", or a "zero" one.',
    )
    prefix_length: int = _setting(
        0, _whole(0), "It is in samples. With 0, the prefix is implied and takes no time."
    )
    subcarrier_spacing_hz: float = _setting(
        15e3, _checks.real, "The spacing converts seconds and hertz to bins."
    )
    rolloff: float = _setting(
        0.0, _checks.real, "Fractional delays sample a raised cosine of this roll-off."
    )
    antennas: int = _setting(1, _whole(1, _limits.ANTENNAS), "The receiver has this many antennas.")
    codebook: Codebook | str | os.PathLike[str] = _setting(
        "deka-rayleigh",
        _codebook,
        'Give a published name, one such as "qam-16" or "oma-6-8", or a file.',
    )
    code_rate: float | None = _setting(
        None, _checks.probability, "With a rate, each user sends one coded block per frame.", 0.5
    )
    code: str | Callable[[int, int], Code] = _setting(
        "nr-ldpc", _code, "The only built-in code is the LDPC code of 5G NR."
    )
    scheme: str = _setting(
        "doppler", _one_of(*SCHEMES), 'Codewords lie along the "doppler" or the "delay" axis.'
    )
    interleaver: str | Sequence[int] = _setting(
        "none", _interleaver, 'It is "none", "taps" (the paper\'s Scheme-3) or a permutation.'
    )
    scrambling: bool = _setting(
        False, _checks.flag, "If true, each user permutes its cells and turns their phases."
    )
    guard: str = _setting(
        "full", _one_of(*GUARDS), 'The guard is "full", over all rows, or "reduced".'
    )
    max_delay: int | None = _setting(
        None,
        _whole(0),
        "The guard allows for this delay in bins. By default it fits the channel.",
        1,
    )
    max_doppler: int | None = _setting(
        None,
        _whole(0),
        "The largest Doppler shift is in bins. By default it is 1, or the profile's.",
        1,
    )
    pilots: Any = _setting("learned", _pilots, f"The kinds are {', '.join(PILOTS)}.")
    pilot_length: int | str | None = _setting(
        None,
        _pilot_length,
        'By default it fits the channel. "lemma" asks for the paper\'s rule.',
        12,
    )
    pilot_groups: int | None = _setting(
        None,
        _whole(1, _limits.USERS),
        "The pilots take this many columns. By default it fits the channel.",
        1,
    )
    pilot_layout: str = _setting(
        "shared",
        _one_of("shared", "per-user", "dedicated", *SEEDED_LAYOUTS),
        'The pilots are "shared", "per-user", "superimposed", a "comb" or "dedicated".',
    )
    pilot_share: float | None = _setting(
        None,
        _share,
        "The pilots' share of the energy may take the place of pilot_snr_db.",
        0.05,
    )
    pilot_energy: str = _setting(
        "cell",
        _one_of("cell", "total"),
        'Other layouts match shared pilots per "cell" or in "total".',
    )
    channel: str | os.PathLike[str] | Mapping[str, Any] | PathSet | ChannelModel = _setting(
        "rayleigh",
        _channel,
        'Give "rayleigh", "awgn", a profile such as "EVA", "TDL-A" or "NTN-TDL-D", or a file.',
    )
    paths: int | None = _setting(
        None,
        _whole(1, 4096),
        'With "rayleigh", each user has this many paths. The default is 2.',
        2,
    )
    delays: Sequence[float] | None = _setting(
        None,
        _list_of(_delay),
        'With "rayleigh", these delays in bins take the place of paths.',
        [0, 1],
    )
    dopplers: Sequence[int] | None = _setting(
        None,
        _list_of(_whole(-_limits.GRID_CELLS)),
        'With "rayleigh", these fixed shifts take the place of random ones.',
        [0, 1],
    )
    powers_db: Sequence[float] | None = _setting(
        None,
        _list_of(_checks.decibels),
        'With "rayleigh", the paths have these relative powers.',
        [0, -3],
    )
    k_factor_db: float | None = _setting(
        None, _checks.decibels, 'With "rayleigh", this makes the first path Rician.', 6
    )
    speed_kmh: float | None = _setting(
        None, _checks.real, "A 3GPP profile needs the users' speed.", 120
    )
    carrier_hz: float | None = _setting(
        None, _checks.real, "With a profile, the carrier is 4 GHz by default.", 4e9
    )
    delay_spread_s: float | None = _setting(
        None, _checks.real, "A TDL profile needs its RMS delay spread.", 100e-9
    )
    rays: int = _setting(
        1,
        _whole(1, _limits.PATHS),
        "Each tap of a profile has this many paths. 20 give 3GPP's spectrum.",
    )
    fractional_delay: bool = _setting(
        False, _checks.flag, "If true, delays are not rounded to whole bins."
    )
    fractional_doppler: bool = _setting(
        False, _checks.flag, "If true, Doppler shifts are not rounded to whole bins."
    )
    user_power_db: Sequence[float] | None = _setting(
        None,
        _list_of(_checks.decibels),
        "Each user's channel has this power.",
        [0, 0, 0, -3, -3, -3],
    )
    active_users: int | None = _setting(
        None,
        _whole(1, _limits.USERS),
        "This many users are drawn to send in each frame. By default all send.",
        3,
    )
    amplifier_backoff_db: float | None = _setting(
        None, _checks.decibels, "Each transmitter has an amplifier with this input back-off.", 6
    )
    timing_error_s: float | None = _setting(
        None, _size, "Each user is early or late by up to this time.", 2e-6
    )
    carrier_offset_hz: float | None = _setting(
        None, _size, "Each user's carrier is off by up to this much either way.", 200
    )
    phase_noise_hz: float | None = _setting(
        None, _size, "Each user's oscillator has Wiener phase noise of this linewidth.", 10
    )
    importance_sampling: bool | str = _setting(
        False,
        _flag_or_auto,
        'If true, fades are drawn more often and weighted. "auto" does so at high SNRs.',
    )
    snr_db: float | None = _setting(
        None, _checks.decibels, "This is SNR_d, the SNR of one user's occupied data cell.", 12
    )
    ebn0_db: float | None = _setting(
        None, _checks.decibels, "Eb/N0 may take the place of snr_db.", 12
    )
    total_ebn0_db: float | None = _setting(
        None, _checks.decibels, "So may Eb/N0 with the energy of pilots and prefixes counted.", 24
    )
    pilot_snr_db: float = _setting(
        40.0, _checks.decibels, "This is SNR_p, the SNR of one user's occupied pilot cell."
    )


SETTINGS = {item.name: item for item in fields(Settings)}
# The ways to give the SNR, of which a link has exactly one.
SNR_SETTINGS = ("snr_db", "ebn0_db", "total_ebn0_db")
# What each user's clock and oscillator get wrong. None and 0 mean the same.
ERROR_SETTINGS = ("timing_error_s", "carrier_offset_hz", "phase_noise_hz")
# Those whose single value is a list.
LIST_SETTINGS = ("delays", "dopplers", "powers_db", "user_power_db", "interleaver")


def has_fractional_delay(s: Settings) -> bool:
    """What receivers must expect. Errors are never rounded, even where the channel's paths are."""
    return s.fractional_delay or bool(s.timing_error_s)


def has_fractional_doppler(s: Settings) -> bool:
    return s.fractional_doppler or bool(s.carrier_offset_hz or s.phase_noise_hz)


def are_same(first: Settings, second: Settings) -> bool:
    """Two waveforms of the user's own may hold arrays, which `==` cannot compare."""
    is_built_in = isinstance(first.waveform, str | Afdm)
    return (is_built_in or first.waveform is second.waveform) and first == second


def checked(name: str, value: Any) -> Any:
    if value is None and SETTINGS[name].default is None:
        return None
    return SETTINGS[name].metadata["check"](name, value)
