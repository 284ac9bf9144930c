"""
Designing pilots
================

Longer pilots can be less coherent, and cost more guard. Lemma 1 asks for 20 cells here.
"""

import matplotlib.pyplot as plt

from otfs_scma import codebooks, pilots

book, lengths = codebooks.get(), range(8, 41, 8)
designs = {
    "Zadoff-Chu": lambda length: pilots.zadoff_chu(book, length=length),
    "Gaussian": lambda length: pilots.gaussian(book, length=length, rng=0),
    "learned": lambda length: pilots.learned(book, length=length),
}
for (name, design), marker in zip(designs.items(), "^so", strict=True):
    coherences = [pilots.coherence(design(length), doppler_bins=128) for length in lengths]
    plt.plot(lengths, coherences, marker=marker, label=name)
plt.plot(lengths, [pilots.coherence_bound(6, length) for length in lengths], "k--", label="bound")
plt.axvline(pilots.min_length(book, max_doppler=16), color="grey", linestyle=":", label="Lemma 1")
plt.xlabel("Pilot length (cells)")
plt.ylabel("Coherence over all shifts")
plt.legend()
plt.show()
