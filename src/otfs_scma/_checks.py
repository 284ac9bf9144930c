"""Argument checks whose errors name the argument, its value and the rule."""

import contextlib
import difflib
import math
import numbers
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _limits
from otfs_scma._types import Array, Seed

T = TypeVar("T")

# No echo comes a millisecond late, and no longest delay is as short as that many bins.
_DELAYS_IN_SECONDS = 1e-9, 1e-3
# A noise variance that was estimated or rounded may be somewhat too large.
_LEAST_SHARE_OF_NOISE = 0.5
_UNITS = {
    "max_doppler": "; max_doppler is in Doppler bins of 1 / (N·T), not in hertz",
    "max_delay": "; max_delay is in delay bins of 1 / (M·Δf), not in seconds",
}
_trusts_units = ContextVar("trusts_units", default=False)


def _unit(name: str) -> str:
    return _UNITS.get(name, "")


@contextlib.contextmanager
def trusting_units() -> Iterator[None]:
    """For values that were stored, or that the library worked out itself."""
    token = _trusts_units.set(True)
    try:
        yield
    finally:
        _trusts_units.reset(token)


def delays_in_bins(delays: ArrayLike) -> None:
    longest = float(np.max(delays, initial=0))
    if _DELAYS_IN_SECONDS[0] < longest < _DELAYS_IN_SECONDS[1] and not _trusts_units.get():
        raise ValueError(
            f"delays are in bins, but {longest:g} looks like seconds; Paths.from_physical "
            "converts seconds and hertz to bins"
        )


def spacing_in_hertz(spacing: float) -> None:
    """Refuse the spacings of LTE, NR and Wi-Fi in kHz. Acoustic links have other small ones."""
    is_nr = 1 < spacing < 2000 and math.log2(spacing / 15).is_integer()
    if (is_nr or spacing in (1.25, 78.125, 156.25, 312.5)) and not _trusts_units.get():
        raise ValueError(
            f"subcarrier_spacing_hz is in Hz, not kHz, got {spacing:g}; for {spacing:g} kHz write "
            f"{spacing:g}e3, or if {spacing:g} Hz is meant, write {spacing * (1 + 1e-7):.9g}"
        )


def integer(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    # MATLAB has no other whole numbers than such floats.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be a whole number, got {reprlib.repr(value)}{_unit(name)}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} is {value}, past the limit of {maximum}{_unit(name)}")
    return int(value)


def real(name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    if not -1e300 < value < 1e300:  # type: ignore[operator]
        raise ValueError(f"{name} must be finite, got {reprlib.repr(value)}")
    if float(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, got {value}")
    if float(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:g}, got {value}")
    return float(value)


def decibels(name: str, value: Any) -> float:
    return real(name, value, -_limits.DECIBELS, _limits.DECIBELS)


def probability(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value}")
    return number


def noise_variance(value: Any) -> float:
    number = real("noise_variance", value)
    if number < 0:
        raise ValueError(
            f"noise_variance must not be negative, got {value}; it is a variance, not dB: "
            "use frame.noise_variance(snr_db=...)"
        )
    return number


def noise_fits(samples: Array, variance: float) -> None:
    """Warn if received samples hold far less than the noise that is said to be in them."""
    power = float(np.vdot(samples, samples).real) / max(samples.size, 1)
    if not 0 < power < _LEAST_SHARE_OF_NOISE * variance:
        return
    # Chernoff's bound on the chance that noise alone is this weak.
    share = max(power / variance, 1e-300)
    if samples.size * (math.log(share) + 1 - share) < math.log(1e-9):
        warnings.warn(
            f"y is weaker than the noise that it is said to hold: its power is {power:.3g}, but "
            f"noise_variance is {variance:.3g}. That is a variance and not an SNR; use "
            "frame.noise_variance(snr_db=...)",
            stacklevel=4,
        )


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be true or false, got {reprlib.repr(value)}")
    return bool(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}, got {type(value).__name__}")
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """Ask whether the option that a misspelt word most resembles was meant, if any is close."""
    known = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), known, 1, 0.6)
    return f"; did you mean {known[close[0]]!r}?" if close else "."


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the option that value names, in any letter case."""
    known = {option.lower(): option for option in options}
    listed = ", ".join(map(repr, known.values()))
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listed}, got {reprlib.repr(value)}")
    word = value.strip().lower()
    if word not in known:
        raise ValueError(
            f"{name} is {reprlib.repr(value)}{suggestion(word, known.values())} "
            f"The choices are {listed}"
        )
    return known[word]


def within_limit(what: str, size: int, limit: int, cure: str = "") -> None:
    if size > limit:
        raise ValueError(f"{what} is {size:,}, past the limit of {limit:,}{cure and '; '}{cure}")


def numeric(name: str, value: ArrayLike) -> Array:
    """View value as an array of numbers, without copying an array."""
    if isinstance(value, range) and value[_limits.GRID_CELLS :]:
        raise ValueError(f"{name} is {value}, past the limit of {_limits.GRID_CELLS:,} values")
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from None
    if given.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got {reprlib.repr(value)}")
    return given


def shape(name: str, given: Array, axes: dict[str, int | None]) -> None:
    """Check a shape against named axes; None leaves an axis free."""

    def fits(sizes: tuple[int, ...]) -> bool:
        return len(sizes) == len(axes) and all(
            want in (None, got) for want, got in zip(axes.values(), sizes, strict=True)
        )

    if given.shape == tuple(axes.values()) or fits(given.shape):
        return
    wanted = ", ".join(axis if size is None else f"{axis}={size}" for axis, size in axes.items())
    swapped = given.shape[:-2] + given.shape[:-3:-1]
    hint = "; it looks transposed: swap its last two axes" if fits(swapped) else ""
    raise ValueError(f"{name} must have shape ({wanted}), got {given.shape}{hint}")


def finite(name: str, values: Array) -> None:
    # One pass clears the usual case, with no temporary array and no BLAS threads.
    parts = values.reshape(-1).view(np.float64)
    if np.einsum("i,i", parts, parts) < 1e300:
        return
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        where = tuple(bad[0].tolist())
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {where}")
    raise ValueError(f"{name} holds values too large to square; rescale it")


def _shaped(name: str, value: ArrayLike, axes: dict[str, int | None]) -> Array:
    given = numeric(name, value)
    if len(axes) == 1 and given.ndim == 2 and 1 in given.shape:  # MATLAB's row or column
        given = given.reshape(-1)
    if axes:
        shape(name, given, axes)
    return given


def complex_array(name: str, value: ArrayLike, **axes: int | None) -> Array:
    given = _shaped(name, value, axes)
    values = np.require(given, np.complex128, ("C", "A"))
    finite(name, values)
    return values


def real_array(name: str, value: ArrayLike, **axes: int | None) -> Array:
    given = _shaped(name, value, axes)
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex values")
    values = np.require(given, np.float64, ("C", "A"))
    finite(name, values)
    return values


def bit_array(name: str, value: ArrayLike, **axes: int | None) -> Array:
    given = _shaped(name, value, axes)
    ones: Array = given == 1
    if np.count_nonzero(ones) != np.count_nonzero(given):
        raise ValueError(f"{name} must hold only 0 and 1, got {given[~ones & (given != 0)][0]}")
    return ones


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, np.random.SeedSequence):
        return np.random.default_rng(rng)
    if not isinstance(rng, int | float | np.number):
        raise TypeError(f"rng must be a seed or a numpy.random.Generator, got {rng!r}")
    return np.random.default_rng(integer("rng", rng))


def frozen(values: Array) -> Array:
    """Return a read-only copy, so that neither side can change the other's array."""
    copy = np.array(values, order="C")
    copy.flags.writeable = False
    return copy
