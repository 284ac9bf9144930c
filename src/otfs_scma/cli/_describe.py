"""A codebook's properties as text."""

import numpy as np

from otfs_scma import metrics
from otfs_scma.codebooks import Codebook
from otfs_scma.simulation._internal import printable


def describe(book: Codebook) -> str:
    energies = np.mean(np.sum(np.abs(book.codewords) ** 2, axis=-1), axis=-1)
    lines = [
        *(printable(text) for text in (book.name, book.citation) if text),
        f"J = {book.n_users} users, K = {book.n_resources} resources, "
        f"A = {book.alphabet_size} codewords, load {book.n_users / book.n_resources:.0%}",
        "Factor matrix (a row for each resource):",
        *("  " + " ".join(map(str, row)) for row in book.factor_matrix),
        f"Mean codeword energy: {book.codeword_energy:.4g}",
        "  by user: " + " ".join(f"{energy:.4g}" for energy in energies),
    ]
    distances = {
        "Euclidean": metrics.min_euclidean_distance,
        "product": metrics.min_product_distance,
    }
    for kind, distance in distances.items():
        for scope, superimposed in (("single user", False), ("superimposed", True)):
            try:
                value = f"{distance(book, superimposed=superimposed):.4g}"
            except ValueError:
                value = "too many pairs to search"
            lines.append(f"Minimum {kind} distance, {scope}: {value}")
    return "\n".join(lines)
