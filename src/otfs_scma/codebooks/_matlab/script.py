"""The variables that a MATLAB script gives as literals. Nothing is executed.

A variable has a value only if MATLAB would give it that very value. Any assignment that is not
understood leaves it unread, with the line to blame.
"""

import itertools
import math
import re

import numpy as np

from otfs_scma import _checks, _files, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._matlab.expressions import (
    Budget,
    Index,
    Parser,
    UnreadableError,
    padded,
    trimmed,
)
from otfs_scma.codebooks._matlab.tokens import CLOSING, OPENING, Token, statements
from otfs_scma.codebooks._variables import Unread, Variables

_LOOPS = ("for", "parfor", "while", "do")
_BLOCKS = (*_LOOPS, "if", "switch", "try", "spmd", "unwind_protect")
_BRANCHES = ("elseif", "else", "case", "otherwise", "catch")
_ENDS = re.compile(r"end(if|for|parfor|while|switch|function|_try_catch|_unwind_protect)?|until")
_QUERIES = ("size", "numel", "length", "ndims")
_EMPTY = np.zeros((0, 0))


def _is_within(name: str, whole: str) -> bool:
    return name.startswith(whole) and name[len(whole) :][:1] in ("", ".", "{", "(")


def _top_level(tokens: list[Token], text: str) -> list[int]:
    depth, places = 0, []
    for place, token in enumerate(tokens):
        depth += (token.text in OPENING) - (token.text in CLOSING)
        if token.text == text and depth <= 0:
            places.append(place)
    return places


def _is_one_call(tokens: list[Token]) -> bool:
    """Whether the tokens are just name(...)."""
    is_call = len(tokens) > 2 and tokens[1].text == "("
    return is_call and _top_level(tokens, ")") == [len(tokens) - 1]


def _split_header(tokens: list[Token]) -> tuple[list[Token], list[Token]]:
    """In `if x CB = 1`, a statement follows the condition with only a space between them."""
    depth = 0
    for place, (last, token) in enumerate(itertools.pairwise(tokens), 1):
        depth += (last.text in OPENING) - (last.text in CLOSING)
        ends_a_value = place > 1 and (last.kind != "symbol" or last.text in (*CLOSING, "'"))
        if ends_a_value and depth == 0 and token.kind == "name":
            return tokens[:place], tokens[place:]
    return tokens, []


def _written(array: Array, indices: list[Index], value: Array, budget: Budget, line: int) -> Array:
    """MATLAB's indexed assignment, which grows the array as needed."""
    if not 2 <= len(indices) <= 4 or len(indices) < array.ndim or not value.size:
        raise UnreadableError(line, "this form of assignment is not understood")
    shape = padded(array, len(indices)).shape if array.size else (0,) * len(indices)
    free = [axis for axis, index in enumerate(indices) if index is None or len(index) > 1]
    sizes = list(value.shape) if len(free) >= value.ndim else [n for n in value.shape if n > 1]
    implied = dict(zip(free, sizes, strict=False))
    places = [
        np.arange(shape[axis] or implied.get(axis, 1)) if index is None else index
        for axis, index in enumerate(indices)
    ]
    lengths = [len(place) for place in places]
    if value.size > 1 and [n for n in lengths if n != 1] != [n for n in value.shape if n != 1]:
        have, want = ("×".join(map(str, sizes)) for sizes in (value.shape, lengths))
        raise UnreadableError(line, f"a {have} matrix does not fit a {want} place")
    grown = [max(n, int(place.max(initial=-1)) + 1) for n, place in zip(shape, places, strict=True)]
    budget.spend(max(math.prod(grown), math.prod(lengths)), line)
    result = np.zeros(grown, np.result_type(array, value))
    result[tuple(map(slice, shape))] = array.reshape(shape)
    result[np.ix_(*places)] = value.reshape(lengths) if value.size > 1 else value.item()
    return trimmed(result)


class _Scope:
    """The variables of a script, or of one function."""

    def __init__(self, budget: Budget) -> None:
        self.variables: Variables = {}
        self.blocks: list[tuple[str, int]] = []  # the open ones, each with its branch's number
        self.has_returned = False
        self._budget = budget
        # The branches in which each variable got values other than zeros.
        self._branches: dict[str, tuple[tuple[str, int], ...]] = {}

    def _look_up(self, name: str, line: int) -> Array | None:
        value, branch = self.variables.get(name), self._branches.get(name, ())
        if isinstance(value, Unread):
            raise UnreadableError(line, f"{name} has no known value ({value.reason[:200]})")
        in_loop = any(keyword in _LOOPS for keyword, _ in self.blocks)
        if value is not None and (in_loop or branch != tuple(self.blocks[: len(branch)])):
            raise UnreadableError(line, f"the value of {name} depends on a loop or a condition")
        return value

    def _within(self, whole: str) -> list[str]:
        return [name for name in self.variables if _is_within(name, whole)]

    def forget(self, whole: str) -> None:
        for name in self._within(whole):
            del self.variables[name]
            self._branches.pop(name, None)

    def spoil(self, whole: str, unread: Unread) -> None:
        for name in {whole, *self._within(whole)}:
            old = self.variables.get(name, _EMPTY)
            if not isinstance(old, Unread):
                had_values = old.size > 1 and np.iscomplexobj(old) and bool(old.any())
                self.variables[name] = unread._replace(had_values=had_values or unread.had_values)
            else:
                self.variables[name] = old._replace(
                    had_values=old.had_values or unread.had_values,
                    sources=old.sources | unread.sources,
                    whole_sources=old.whole_sources | unread.whole_sources,
                )

    def _unread(self, error: Exception, source: list[Token]) -> Unread:
        """Note what a statement computes with, as it may make a codebook's final form."""
        texts = [token.text for token in source] or [""]
        code = "".join(" " * token.follows_space + token.text for token in source).strip()
        used = set(re.findall(r"[\w.]*\w(?:\{\d+\})?", code)) & self.variables.keys()
        is_excerpt = texts[0] in (*self.variables, *_QUERIES) and _is_one_call(source)
        whole = set(re.findall(r"([\w.]*\w) ?\.?[*/]", code))
        whole |= set(re.findall(r"[*\[] ?([\w.]*\w)(?![\w.({])", code))
        # A long complex literal with a slip in it is no less a codebook.
        is_literal = "[" in texts and sum(token.kind == "number" for token in source) >= 8
        is_literal &= bool(re.search(r"[0-9*][ij]\b", code))
        return Unread(
            str(error), is_literal, frozenset(() if is_excerpt else used), frozenset(whole & used)
        )

    def _store(self, name: str, value: Array, line: int, replaces: bool) -> None:
        branch = tuple(self.blocks)
        if replaces and not branch:
            self.forget(name)
        if isinstance(self.variables.get(name), Unread):
            return
        earlier = self._branches.get(name, branch)
        if earlier != branch or (branch and value.size == 1 and name in self.variables):
            raise UnreadableError(line, f"the value of {name} depends on a loop or a condition")
        self.variables[name] = value
        if value.any() or branch:
            self._branches[name] = branch

    def _assign(self, parser: Parser, names: list[str], source: list[Token]) -> None:
        if parser.next.text == "[":
            raise parser.refusal("it is a function's result, and scripts are never run")
        indices, line = parser.place(names), parser.next.line
        name, first = names[-1], source[0].text if source else ""
        parser.expect("=")
        is_empty = first in ("zeros", "cell") or (first == "struct" and len(source) == 3)
        if indices is None and is_empty and _is_one_call(source):
            self._make_room(parser, name, line)
            return
        if indices is None and parser.take("{"):
            rows = [row for row in parser.rows("}") if row]
            parser.expect("")
            if len(rows) > 1 and max(map(len, rows)) > 1:
                raise UnreadableError(line, "only a row or a column of cells is understood")
            self._store(name, _EMPTY, line, replaces=True)
            for number, value in enumerate((value for row in rows for value in row), 1):
                self._store(f"{name}{{{number}}}", value.array, line, replaces=True)
                _checks.within_limit("the number of cells", number, _limits.USERS)
            return
        array = parser.expression().array
        parser.expect("")
        old = self.variables.get(name, _EMPTY)
        if indices is not None and not isinstance(old, Unread):
            array = _written(old, indices, array, self._budget, line)
        self._store(name, array, line, replaces=indices is None)

    def _make_room(self, parser: Parser, name: str, line: int) -> None:
        """Room that is made in advance needs no known size."""
        try:
            room = parser.expression().array
        except UnreadableError:
            room = _EMPTY
        self._store(name, room, line, replaces=True)

    def assign(self, tokens: list[Token], equals: int) -> None:
        names: list[str] = []
        source = tokens[equals + 1 :]
        try:
            self._assign(Parser(tokens, self._look_up, self._budget), names, source)
        except (ValueError, RecursionError) as error:
            if not isinstance(error, UnreadableError):
                error = UnreadableError(tokens[0].line, "this is too large or too deeply nested")
            unread = self._unread(error, source)
            for name in names[-1:] or [t.text for t in tokens[:equals] if t.kind == "name"]:
                self.spoil(name, unread)

    def command(self, tokens: list[Token]) -> None:
        """Follow the few commands that change variables without an assignment."""
        word, line = tokens[0].text, tokens[0].line
        words = set(re.findall(r"\w+", " ".join(token.text for token in tokens[1:])))
        is_plain = all(token.kind == "name" for token in tokens) and not self.blocks
        if word in ("clear", "clearvars") and is_plain:
            for name in list(self.variables) if words <= {"all"} else words:
                self.forget(name)
        elif word == "return":
            self.has_returned |= not self.blocks
        elif word in ("eval", "evalin", "assignin", "load") or tokens[-1].text in ("+", "-"):
            for name in [n for n in self.variables if re.split(r"\W", n)[0] in words | {word}]:
                self.spoil(name, Unread(f"line {line}: this may change it, and is never run"))


class _Script:
    def __init__(self) -> None:
        self._budget, self._branch = Budget(), 0
        self.scopes = {"": _Scope(self._budget)}
        self._open = [self.scopes[""]]

    def _begin_function(self, tokens: list[Token]) -> None:
        equals = _top_level(tokens, "=")
        words = [t.text for t in tokens[(equals or [0])[0] + 1 :] if t.kind == "name"] or ["f"]
        # A function file's own variables go by their plain names.
        is_main = len(self.scopes) == 1 and not self._branch and not self._open[0].variables
        scope = self.scopes[""] if is_main else _Scope(self._budget)
        self.scopes.setdefault("" if is_main else f"{words[0]}/", scope)
        self._open.append(self._after_main(scope) if is_main else scope)
        for name in words[1:]:
            scope.spoil(name, Unread(f"line {tokens[0].line}: it is an argument of a function"))

    def _after_main(self, scope: _Scope) -> _Scope:
        self._branch += 1
        self._open[0] = self.scopes["script/"] = _Scope(self._budget)
        return scope

    def read(self, tokens: list[Token]) -> list[Token]:
        """Take one statement, and return any that follows it without a separator."""
        scope, word = self._open[-1], tokens[0].text
        if word == "function":
            self._begin_function(tokens)
        elif _ENDS.fullmatch(word):
            if scope.blocks:
                scope.blocks.pop()
            elif len(self._open) > 1:
                self._open.pop()
            return tokens[1:] if word != "until" else []
        elif word in _BLOCKS or word in _BRANCHES:
            self._branch += 1
            keyword = scope.blocks.pop()[0] if word in _BRANCHES and scope.blocks else word
            scope.blocks.append((keyword, self._branch))
            _checks.within_limit("the depth of nested blocks", len(scope.blocks), 100)
            if word in ("else", "otherwise", "try", "do", "catch", "spmd", "unwind_protect"):
                return tokens[1:]
            header, rest = _split_header(tokens)
            counter = [token.text for token in header[1:3] if token.kind == "name"]
            if word in ("for", "parfor") and counter:
                scope.spoil(counter[0], Unread(f"line {tokens[0].line}: it counts a loop"))
            return rest
        elif not scope.has_returned:
            if equals := _top_level(tokens, "="):
                scope.assign(tokens, equals[0])
            else:
                scope.command(tokens)
        _checks.within_limit("the number of variables", len(scope.variables), _limits.VARIABLES)
        return []


def read_script(content: bytes) -> Variables:
    _checks.within_limit("a script's size in bytes", len(content), _limits.SCRIPT_BYTES)
    # Other code pages differ from this one only inside comments and strings.
    script, text = _Script(), _files.decode(content, fallback="latin-1")
    with np.errstate(all="ignore"):
        for tokens in statements(text):
            while tokens:
                tokens = script.read(tokens)
    return {
        prefix + name: value
        for prefix, scope in script.scopes.items()
        for name, value in scope.variables.items()
    }
