"""
Time samples for your own channel or radio
==========================================

``modulate`` gives baseband samples with their prefixes, and ``demodulate`` takes them back. Between
the two, this example clips each user's amplifier and applies the paths by hand.
"""

import matplotlib.pyplot as plt
import numpy as np

from otfs_scma import channels, codebooks, grid, metrics, pilots, receivers

rng = np.random.default_rng(0)
book = codebooks.get()
dd = grid.Grid(32, 64, pulse="rectangular", prefix="symbol", prefix_length=4)
p = pilots.learned(book, length=16, max_doppler=2)
frame = grid.Frame(dd, book, max_delay=3, max_doppler=2, pilots=p, pilot_boost_db=10)
bits = rng.integers(0, 2, (6, frame.n_bits))

samples = dd.modulate(frame.map(bits))  # (J, n_samples) at dd.sample_rate_hz
print("PAPR (dB):", metrics.papr_db(samples).round(1))
limit = 3 * np.sqrt(np.mean(np.abs(samples) ** 2))
sent = samples * limit / np.maximum(np.abs(samples), limit)

time_s = np.arange(dd.n_samples) / dd.sample_rate_hz
received = np.zeros(dd.n_samples, complex)
for signal in sent:
    for delay, gain in ((0, 0.8), (3, 0.6)):
        shift_hz = rng.uniform(-800, 800)
        echo = np.pad(signal, (delay, 0))[: dd.n_samples]
        received += gain * np.exp(2j * np.pi * (shift_hz * time_s + rng.random())) * echo

noise_variance = frame.noise_variance(snr_db=14)
y = dd.demodulate(channels.awgn(received, noise_variance, rng=rng))
decoded = receivers.data_aided(y, frame, noise_variance, fractional_doppler=True)
print(f"BER: {metrics.ber(bits, decoded.detection.bits):.1e}")

plt.plot(1e6 * time_s[:300], np.abs(samples[0, :300]), ":", label="modulated")
plt.plot(1e6 * time_s[:300], np.abs(sent[0, :300]), label="after the amplifier")
plt.xlabel("Time (µs)")
plt.ylabel("Magnitude, user 0")
plt.legend()
plt.show()
