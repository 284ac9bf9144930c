"""AFF3CT's .cb text format: J K A, then a row of A (re, im) pairs per user and resource."""

import math

import numpy as np

from otfs_scma._types import Array
from otfs_scma.codebooks._codebook import Codebook, check_sizes


def _number(token: str, line: int) -> float:
    try:
        value = float(token.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in token:
        raise ValueError(
            f"line {line}: {token[:20]!r} is not a finite number; "
            "use blanks between numbers and a point for decimals"
        )
    return value


def parse_cb(text: str) -> Array:
    tokens = (
        (token, number) for number, line in enumerate(text.split("\n"), 1) for token in line.split()
    )
    header = [_number(*token) for _, token in zip(range(3), tokens, strict=False)]
    if len(header) < 3 or not all(size.is_integer() for size in header):
        raise ValueError("a .cb file starts with three whole numbers: users, resources, codewords")
    users, resources, size = map(int, header)
    check_sizes(users, size, resources)
    values = np.fromiter((_number(*token) for token in tokens), float)
    if values.size != 2 * users * resources * size:
        raise ValueError(
            f"the header '{users} {resources} {size}' calls for {2 * users * resources * size} "
            f"numbers, but {values.size} follow"
        )
    return values.view(complex).reshape(users, resources, size).transpose(0, 2, 1)


def format_cb(book: Codebook) -> str:
    rows = np.ascontiguousarray(book.codewords.transpose(0, 2, 1)).view(float)
    lines = [" ".join(map(repr, row)) for row in rows.reshape(-1, rows.shape[-1]).tolist()]
    return "\n".join([f"{book.n_users} {book.n_resources} {book.alphabet_size}", *lines, ""])
