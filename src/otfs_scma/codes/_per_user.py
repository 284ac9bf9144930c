"""One code for all users, with an interleaver and a scrambler for each."""

import functools
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.codes._interface import Code, Decoding, Messages, llr_rows


class PerUser:
    """One code for all users, with a random interleaver and scrambler for each.

    A joint receiver needs that: it keeps neighbouring codewords, and different users, apart in the
    decoder's graph.

    Parameters
    ----------
    code : Code
        An `Ldpc`, a `TransportBlock` or a code of your own.
    n_users : int
        The number of users J.
    seed : int
        It fixes the interleavers and scramblers.

    Examples
    --------
    >>> code = codes.PerUser(codes.TransportBlock(232, 464), 6)
    >>> code.encode(np.zeros((6, 232))).sum(axis=1).tolist()
    [241, 236, 231, 228, 268, 211]
    """

    def __init__(self, code: Code, n_users: int, *, seed: int = 0) -> None:
        if missing := [name for name in ("k", "n", "encode", "decode") if not hasattr(code, name)]:
            raise TypeError(
                f"a code needs k, n, encode and decode, but {code!r} lacks {missing[0]}"
            )
        self._code, self._n_users = code, _checks.integer("n_users", n_users, 1, _limits.USERS)
        self._k = _checks.integer("the code's k", code.k, 1)
        self._n = _checks.integer("the code's n", code.n, 1)
        _checks.within_limit("J·n", self._n_users * self._n, _limits.POSTERIOR_ENTRIES)
        self._seed = _checks.integer("seed", seed)

    @property
    def k(self) -> int:
        """The number of information bits per user."""
        return self._k

    @property
    def n(self) -> int:
        """The number of coded bits per user."""
        return self._n

    @property
    def n_users(self) -> int:
        """The number of users J."""
        return self._n_users

    @functools.cached_property
    def _mixing(self) -> tuple[Array, Array, Array]:
        """Which coded bit each sent bit is, the reverse, and −1 where a sent bit is flipped."""
        randoms = [np.random.default_rng([self._seed, user]) for user in range(self._n_users)]
        sources = np.array([rng.permutation(self._n) for rng in randoms])
        signs = np.array([1 - 2.0 * rng.integers(0, 2, self._n) for rng in randoms])
        return sources, np.argsort(sources, axis=1), signs

    @functools.cached_property
    def _resumes(self) -> bool:
        return "messages" in inspect.signature(self._code.decode).parameters

    def _of_user(self, user: int) -> "PerUser":
        alone = PerUser(self._code, 1)
        vars(alone)["_mixing"] = tuple(table[user : user + 1] for table in self._mixing)
        return alone

    def _encode_users(self, bits: Array, users: Array) -> Array:
        sources, _, signs = self._mixing
        coded = _checks.bit_array(
            "the encoder's result", self._code.encode(bits), users=len(users), n=self._n
        )
        sent = [row.take(sources[u]) != (signs[u] < 0) for row, u in zip(coded, users, strict=True)]
        return np.array(sent, np.int8).reshape(-1, self._n)

    def _decode_users(self, llr: Array, users: Array, **options: Any) -> Decoding:
        """`llr` has a row for each of `users`."""
        sources, places, signs = self._mixing
        if not self._resumes or options.get("messages") is None:
            options.pop("messages", None)
        plain = np.empty(llr.shape)
        for row, user in enumerate(users):
            (llr[row] * signs[user]).take(places[user], out=plain[row], mode="clip")
        found = self._code.decode(plain, **options)
        bits = _checks.bit_array("the decoder's bits", found.bits, users=len(users), k=self._k)
        ok = _checks.bit_array("the decoder's ok", found.ok, users=len(users))

        def extrinsic() -> Array:
            axes, sent = {"users": len(users), "n": self._n}, np.empty(llr.shape)
            given = _checks.real_array("the decoder's extrinsic_llr", found.extrinsic_llr, **axes)
            for row, user in enumerate(users):
                np.multiply(given[row].take(sources[user]), signs[user], out=sent[row])
            return sent

        done = np.broadcast_to(getattr(found, "iterations", 0), ok.shape)
        return Decoding._adopt(ok.shape, (bits.view(np.int8), ok, done), extrinsic)

    def encode(self, bits: ArrayLike) -> Array:
        """Encode, interleave and scramble one block per user.

        Parameters
        ----------
        bits : array_like, shape (J, k)
            The information bits.

        Returns
        -------
        ndarray, shape (J, n)
            The bits for `Frame.map <otfs_scma.grid.Frame.map>`.

        Examples
        --------
        >>> codes.PerUser(codes.Ldpc(4, 8), 2).encode(np.zeros((2, 4))).tolist()
        [[0, 1, 1, 1, 1, 1, 1, 1], [1, 1, 0, 0, 0, 0, 1, 0]]
        """
        given = _checks.bit_array("bits", bits, users=self._n_users, k=self._k)
        return self._encode_users(given.astype(np.int8), np.arange(self._n_users))

    def decode(
        self,
        llr: ArrayLike,
        *,
        iterations: int = 10,
        stop_early: bool = True,
        messages: Messages | None = None,
    ) -> Decoding:
        """Undo the scramblers and interleavers, and decode.

        Parameters
        ----------
        llr : array_like, shape (J, n)
            The ``extrinsic_llr`` of a detection.
        iterations : int
            The largest number of passes over all checks.
        stop_early : bool
            Whether a block stops once it meets all checks.
        messages : Messages, optional
            The decoder resumes from these messages, if the code's ``decode`` takes that argument.

        Returns
        -------
        Decoding
            Its ``extrinsic_llr`` is in the order of ``llr``, as a detector's ``prior_llr``.

        Examples
        --------
        >>> code = codes.PerUser(codes.TransportBlock(232, 464), 6)
        >>> code.decode(4 - 8.0 * code.encode(np.ones((6, 232))))
        Decoding(6 of 6 blocks ok)
        """
        given = _checks.numeric("llr", llr)
        _checks.shape("llr", given, {"users": self._n_users, "n": self._n})
        options = {"iterations": iterations, "stop_early": stop_early, "messages": messages}
        return self._decode_users(llr_rows(given, self._n)[1], np.arange(self._n_users), **options)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_mixing"}

    def __repr__(self) -> str:
        return f"PerUser({self._code!r}, {self._n_users})"
