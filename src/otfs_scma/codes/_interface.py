"""What a code is, and what its decoder returns."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array


class Decoding:
    """What a decoder returns for blocks of any leading shape.

    Parameters
    ----------
    bits : array_like, shape (..., k)
        The decided information bits.
    ok : array_like, shape (...)
        Whether each block passed the decoder's own check.
    extrinsic_llr : array_like, shape (..., n)
        What the code says of each coded bit, without that bit's own LLR.
    iterations : array_like, shape (...), optional
        The number of iterations that each block took.

    Examples
    --------
    >>> codes.Decoding(bits=[0, 1], ok=True, extrinsic_llr=[2.0, -1.5, 0.5])
    Decoding(1 of 1 blocks ok)
    """

    def __init__(
        self, bits: ArrayLike, ok: ArrayLike, extrinsic_llr: ArrayLike, iterations: ArrayLike = 0
    ) -> None:
        self._bits = _checks.bit_array("bits", bits).astype(np.int8)
        self._ok, blocks = np.asarray(_checks.bit_array("ok", ok)), self._bits.shape[:-1]
        self._extrinsic: Array | Callable[[], Array]
        self._extrinsic = _checks.real_array("extrinsic_llr", extrinsic_llr)
        if not self._ok.shape == blocks == self._extrinsic.shape[:-1]:
            raise ValueError(
                "bits, ok and extrinsic_llr must have the shapes (..., k), (...) and (..., n), got "
                f"{self._bits.shape}, {self._ok.shape} and {self._extrinsic.shape}"
            )
        self._iterations = np.broadcast_to(iterations, blocks)

    @classmethod
    def _adopt(
        cls, shape: tuple[int, ...], parts: tuple[Array, ...], extrinsic: Callable[[], Array]
    ) -> "Decoding":
        """Take bits, ok and iterations with one leading axis. The LLRs are formed if asked for."""
        decoding, (bits, ok, iterations) = cls.__new__(cls), parts
        decoding._bits, decoding._ok = bits.reshape(*shape, bits.shape[1]), ok.reshape(shape)
        decoding._iterations, decoding._extrinsic = iterations.reshape(shape), extrinsic
        return decoding

    @property
    def bits(self) -> Array:
        """The decided information bits, shape (..., k)."""
        return self._bits

    @property
    def ok(self) -> Array:
        """Whether each block passed its check, shape (...): the CRC, or without one all parity."""
        return self._ok

    @property
    def extrinsic_llr(self) -> Array:
        """Each coded bit's LLR without its own input, shape (..., n), to pass to a detector."""
        if callable(self._extrinsic):
            flat = self._extrinsic()
            self._extrinsic = flat.reshape(*self._ok.shape, flat.shape[-1])
        return self._extrinsic

    @property
    def iterations(self) -> Array:
        """The number of iterations that each block took, shape (...)."""
        return self._iterations

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_extrinsic": self.extrinsic_llr}

    def __repr__(self) -> str:
        return f"Decoding({np.count_nonzero(self._ok)} of {self._ok.size} blocks ok)"


class Messages:
    """The decoder's memory. Pass one to each call of ``decode``, and it resumes where it stopped.

    The LLRs may change between the calls, but the code and the number of blocks may not.

    Examples
    --------
    >>> code, messages = codes.Ldpc(100, 200), codes.Messages()
    >>> llr = 3 + 2.4 * np.random.default_rng(1).standard_normal(200)
    >>> code.decode(llr, iterations=1, messages=messages)
    Decoding(0 of 1 blocks ok)
    >>> code.decode(llr, iterations=9, messages=messages)
    Decoding(1 of 1 blocks ok)
    """

    def __init__(self) -> None:
        self._owner: object = None
        self._parts: dict[int, Any] = {}

    def _of(self, owner: object, part: int, build: Callable[[], Any]) -> Any:
        if self._owner not in (None, owner):
            raise ValueError("these messages belong to another code or number of blocks")
        self._owner = owner
        if part not in self._parts:
            self._parts[part] = build()
        return self._parts[part]


class Code(Protocol):
    """What the receivers need of a channel code. Yours need not inherit from this class.

    Examples
    --------
    >>> class Repetition:
    ...     k, n = 2, 4
    ...
    ...     def encode(self, bits):
    ...         return np.tile(bits, 2)
    ...
    ...     def decode(self, llr, *, iterations=10, stop_early=True):
    ...         other = np.roll(llr, 2, axis=-1)
    ...         unsure = np.zeros(llr.shape[:-1], bool)
    ...         return codes.Decoding((llr + other)[..., :2] < 0, unsure, other)
    >>> Repetition().decode(np.array([3.0, 1.0, -1.0, -2.0])).bits.tolist()
    [0, 1]
    """

    @property
    def k(self) -> int:
        """The number of information bits."""

    @property
    def n(self) -> int:
        """The number of coded bits."""

    def encode(self, bits: ArrayLike) -> Array:
        """Encode any number of blocks.

        Parameters
        ----------
        bits : array_like, shape (..., k)
            The information bits.

        Returns
        -------
        ndarray, shape (..., n)
            The coded bits.

        Examples
        --------
        >>> codes.Ldpc(4, 12).encode([1, 0, 0, 1]).shape
        (12,)
        """

    def decode(self, llr: ArrayLike, *, iterations: int = 10, stop_early: bool = True) -> Decoding:
        """Decode any number of blocks.

        Parameters
        ----------
        llr : array_like, shape (..., n)
            Each coded bit's log P(0) / P(1).
        iterations : int
            The largest number of iterations. A decoder that does not iterate ignores it.
        stop_early : bool
            Whether a block may stop once it has passed its checks.

        Returns
        -------
        Decoding
            The information bits, the outcome of the check and the extrinsic LLRs.

        Examples
        --------
        >>> codes.Ldpc(4, 24).decode(np.full(24, 5.0)).bits.tolist()
        [0, 0, 0, 0]
        """


def _last_axis(name: str, given: Array, size: int, letter: str) -> tuple[int, ...]:
    if given.shape[-1:] != (size,):
        hint = "; it looks transposed" * (given.shape[:1] == (size,))
        raise ValueError(f"{name} must have shape (..., {letter}={size}), got {given.shape}{hint}")
    return given.shape[:-1]


def bit_rows(bits: ArrayLike, k: int) -> tuple[tuple[int, ...], Array]:
    """Return the leading shape, and the bits with one block per row."""
    given = _checks.numeric("bits", bits)
    shape = _last_axis("bits", given, k, "k")
    return shape, np.ascontiguousarray(_checks.bit_array("bits", given)).view(np.int8).reshape(
        -1, k
    )


def llr_rows(llr: ArrayLike, n: int) -> tuple[tuple[int, ...], Array]:
    given = _checks.numeric("llr", llr)
    if given.dtype.kind in "bc":
        raise TypeError(f"llr must hold real LLRs, log P(0) / P(1), got {given.dtype} values")
    shape = _last_axis("llr", given, n, "n")
    is_ready = given.dtype == np.float64 and given.flags.c_contiguous and given.flags.aligned
    return shape, (given if is_ready else np.array(given, np.float64, order="C")).reshape(-1, n)


check_iterations = functools.partial(
    _checks.integer, "iterations", minimum=1, maximum=_limits.ITERATIONS
)
