"""The values of MATLAB's literals. Constants are folded, but no matrix variable is scaled."""

import contextlib
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from otfs_scma import _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._matlab.tokens import Token

_CONSTANTS = {"pi": math.pi, "i": 1j, "j": 1j, "I": 1j, "J": 1j}
_OF_CONSTANTS: dict[str, Callable[..., Any]] = {
    "sqrt": np.emath.sqrt,
    "exp": np.exp,
    "cos": np.cos,
    "sin": np.sin,
    "conj": np.conj,
}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, ".*": operator.mul, "/": operator.truediv, "./": operator.truediv}
# An index is the 0-based positions along an axis, or None for all of them.
Index = Array | None


class UnreadableError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Value(NamedTuple):
    array: Array  # with two axes or more, as in MATLAB
    is_stored: bool = False  # whether it has entries of a matrix variable


class Budget:
    """Bounds the entries that a whole script can make us form."""

    def __init__(self) -> None:
        self._left = 8 * _limits.CODEBOOK_ENTRIES

    def spend(self, entries: int, line: int) -> None:
        if entries > min(self._left, _limits.CODEBOOK_ENTRIES):
            limit = f"{_limits.CODEBOOK_ENTRIES:,}"
            raise UnreadableError(line, f"the arrays are past the limit of {limit} entries")
        self._left -= entries


def trimmed(array: Array) -> Array:
    """MATLAB has no trailing axes of length 1 beyond the second."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def padded(array: Array, ndim: int) -> Array:
    return array.reshape(array.shape + (1,) * (ndim - array.ndim))


class Parser:
    """Reads one statement. `look_up` gives a variable's value, or None if there is no such one."""

    def __init__(
        self, tokens: list[Token], look_up: Callable[[str, int], Array | None], budget: Budget
    ) -> None:
        self._tokens = [*tokens, *[Token("symbol", "", tokens[-1].line, False)] * 2]
        self._at, self._look_up, self._budget = 0, look_up, budget
        self._spaces_separate = False

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def refusal(self, cause: str | None = None) -> UnreadableError:
        word = repr(self.next.text) if self.next.text else "the statement's end"
        return UnreadableError(self.next.line, cause or f"{word} is not understood here")

    def take(self, *texts: str) -> str | None:
        if self.next.text not in texts:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def expect(self, text: str) -> None:
        if self.take(text) is None:
            raise self.refusal()

    def _attached(self, *texts: str) -> str | None:
        """In a matrix, a space before a bracket starts the next entry."""
        return None if self._spaces_separate and self.next.follows_space else self.take(*texts)

    @contextlib.contextmanager
    def _inside(self, closing: str, spaces_separate: bool = False) -> Iterator[None]:
        before, self._spaces_separate = self._spaces_separate, spaces_separate
        yield
        self._spaces_separate = before
        self.expect(closing)

    def _constant(self, value: Value) -> Array:
        if value.is_stored:
            raise self.refusal("this computes with a matrix, and scripts are never run")
        return value.array

    def _wholes(self, value: Value, least: int) -> Array:
        numbers = value.array.ravel(order="F")
        is_valid = (numbers == np.rint(numbers.real)) & (numbers.real >= least)
        if not (is_valid & (numbers.real <= _limits.CODEBOOK_ENTRIES)).all():
            raise self.refusal(f"a size or index must be a whole number from {least} to the limit")
        return numbers.real.astype(np.intp)

    def _combine(self, symbol: str, first: Value, second: Value) -> Value:
        a, b = self._constant(first), self._constant(second)
        is_scalar = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        if not is_scalar.get(symbol, a.shape == b.shape or 1 in (a.size, b.size)):
            raise self.refusal("this computes with matrices, and scripts are never run")
        self._budget.spend(max(a.size, b.size), self.next.line)
        a, b = (padded(side, max(a.ndim, b.ndim)) for side in (a, b))
        apply = (_SUMS | _PRODUCTS).get(symbol, np.emath.power)
        return Value(np.asarray(apply(a, b)))

    def expression(self) -> Value:
        first = self._sum()
        if not self.take(":"):
            return first
        parts = [first, self._sum(), *([self._sum()] if self.take(":") else [])]
        numbers = np.concatenate([self._wholes(part, -_limits.ALPHABET) for part in parts])
        step = int(numbers[1]) if len(numbers) == 3 else 1
        if len(numbers) != len(parts) or not step:
            raise self.refusal("a range needs single numbers")
        self._budget.spend(int(abs(numbers[-1] - numbers[0])), self.next.line)
        return Value(np.arange(numbers[0], numbers[-1] + np.sign(step), step, dtype=float)[None])

    def _sum(self) -> Value:
        value = self._product()
        while self.next.text in _SUMS:
            # [1 -2] has two entries, but [1 - 2] and [1-2] have one.
            is_sign = self.next.follows_space and not self._tokens[self._at + 1].follows_space
            if is_sign and self._spaces_separate:
                break
            value = self._combine(str(self.take(*_SUMS)), value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while symbol := self.take(*_PRODUCTS):
            value = self._combine(symbol, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if sign := self.take(*_SUMS):
            value = self._signed(operand)
            self._budget.spend(value.array.size, self.next.line)
            return value._replace(array=_SUMS[sign](0, value.array))
        return operand()

    def _power(self) -> Value:
        value = self._primary()
        while symbol := self.take("^", ".^", "'", ".'"):
            if "^" in symbol:
                value = self._combine(symbol, value, self._signed(self._primary))
            elif value.array.ndim > 2:
                raise self.refusal("only a matrix can be transposed")
            else:
                self._budget.spend(value.array.size, self.next.line)
                value = value._replace(
                    array=(value.array.conj() if symbol == "'" else value.array).T
                )
        return value

    def _primary(self) -> Value:
        token = self.next
        if token.kind == "name":
            return self._named()
        if self.take("["):
            rows = [self._joined(1, row) for row in self.rows("]")]
            return self._joined(0, rows, token.line)
        if self.take("("):
            with self._inside(")"):
                return self.expression()
        try:
            digits = token.text.lower().replace("d", "e").replace("i", "j")
            number = complex(digits) if digits.endswith("j") else float(digits)
        except ValueError:
            raise self.refusal() from None
        if token.kind != "number" or "_" in digits:
            raise self.refusal()
        self._at += 1
        return Value(np.full((1, 1), number))

    def rows(self, closing: str) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        with self._inside(closing, spaces_separate=True):
            while self.next.text != closing:
                if self.take(";", "\n"):
                    rows.append([])
                    continue
                rows[-1].append(self.expression())
                if not (self.take(",") or self.next.follows_space or self.next.text in ";\n]}"):
                    raise self.refusal()
        return rows

    def _joined(self, axis: int, parts: Sequence[Value], line: int | None = None) -> Value:
        arrays, line = [part.array for part in parts if part.array.size], line or self.next.line
        self._budget.spend(sum(array.size for array in arrays), line)
        ndim = max([axis + 1, *(array.ndim for array in arrays)])
        try:
            joined = np.concatenate([padded(a, ndim) for a in arrays] or [np.zeros((0, 0))], axis)
        except ValueError:
            sizes = ", ".join(dict.fromkeys("×".join(map(str, a.shape)) for a in arrays))
            raise UnreadableError(
                line,
                f"the parts of this matrix do not fit together, as they are {sizes}; "
                "note that [1 -2i] is two entries",
            ) from None
        return Value(trimmed(joined), any(part.is_stored for part in parts))

    def _arguments(self, closing: str = ")") -> list[Value | None]:
        arguments: list[Value | None] = []
        with self._inside(closing):
            while self.next.text != closing and (not arguments or self.take(",")):
                arguments.append(None if self.take(":") else self.expression())
        return arguments

    def _indices(self, closing: str = ")") -> list[Index]:
        return [None if v is None else self._wholes(v, 1) - 1 for v in self._arguments(closing)]

    def _element(self, indices: list[Index]) -> int:
        """The number of one cell, or of one struct, in a row or column of them."""
        numbers = [int(index[0]) for index in indices if index is not None and index.size == 1]
        if not numbers or len(numbers) < len(indices) or np.count_nonzero(numbers) > 1:
            raise self.refusal("only one cell of a row or column of cells is understood")
        return max(numbers) + 1

    def place(self, prefixes: list[str]) -> list[Index] | None:
        """Add each step of a name such as a.b{2} to `prefixes`, and return its indices."""
        if self.next.kind != "name":
            raise self.refusal()
        prefixes.append(str(self.take(self.next.text)))
        while symbol := self._attached(".", "{", "("):
            if symbol == "." and self.next.kind == "name":
                step = f".{self.take(self.next.text)}"
            elif symbol == ".":
                raise self.refusal()
            elif symbol == "{":
                step = f"{{{self._element(self._indices('}'))}}}"
            else:
                indices = self._indices()
                if self.next.text != ".":
                    return indices
                step = f"({self._element(indices)})"
            prefixes.append(prefixes[-1] + step)
        return None

    def _named(self) -> Value:
        token, after = self.next, self._tokens[self._at + 1]
        if after.text not in (".", "{") and self._look_up(token.text, token.line) is None:
            if token.text in _CONSTANTS:
                self._at += 1
                return Value(np.full((1, 1), _CONSTANTS[token.text]))
            if token.text in (*_OF_CONSTANTS, "zeros", "ones", "complex", "cat"):
                self._at += 1
                return self._call(token.text)
        names: list[str] = []
        indices = self.place(names)
        array = self._look_up(names[-1], token.line)
        if array is None:
            raise UnreadableError(
                token.line, f"{names[-1]} is not given as numbers, and scripts are never run"
            )
        return Value(array if indices is None else self._part(array, indices), array.size > 1)

    def _part(self, array: Array, indices: list[Index]) -> Array:
        if len(indices) < array.ndim:
            raise self.refusal("each axis needs an index")
        array = padded(array, len(indices))
        for axis, index in enumerate(indices):
            if index is not None:
                if index.max(initial=-1) >= array.shape[axis]:
                    raise self.refusal("an index is past the array's end")
                self._budget.spend(
                    array.size // max(array.shape[axis], 1) * len(index), self.next.line
                )
                array = array.take(index, axis)
        return trimmed(array)

    def _call(self, name: str) -> Value:
        given = self._arguments() if self._attached("(") else []
        values = [value for value in given if value is not None]
        if not values or len(values) < len(given):
            raise self.refusal(f"{name} lacks its arguments")
        if name == "cat" and (axis := self._wholes(values[0], 1)).size == 1 and axis[0] <= 4:
            return self._joined(int(axis[0]) - 1, values[1:])
        if name in ("zeros", "ones"):
            shape = np.concatenate([self._wholes(value, 0) for value in values]).tolist()
            shape *= 1 + (len(shape) == 1)
            if not 2 <= len(shape) <= 4:
                raise self.refusal("an array needs two to four axes")
            self._budget.spend(math.prod(max(size, 1) for size in shape), self.next.line)
            return Value(trimmed(np.full(shape, float(name == "ones"))))
        if name == "complex" and len(values) <= 2:
            real, imag = (Value(v.array) for v in [*values, Value(np.zeros((1, 1)))][:2])
            joined = self._combine("+", real, Value(1j * imag.array))
            return joined._replace(is_stored=any(value.is_stored for value in values))
        if name not in _OF_CONSTANTS or len(values) > 1:
            raise self.refusal(f"this use of {name} is not understood")
        self._budget.spend(values[0].array.size, self.next.line)
        return Value(np.asarray(_OF_CONSTANTS[name](self._constant(values[0]))))
