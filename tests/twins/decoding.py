"""The LDPC decoder in plain NumPy: in whole steps as the kernels count, from its parity checks."""

import numpy as np

# Eb/N0 in dB at block error rates of 0.1 and 0.01, for (k, n): ten iterations of layered
# sum-product in single precision, with BPSK on AWGN. They are known to about 0.03 dB.
sum_product_curves = {
    (200, 600): (1.09, 1.76),
    (1024, 2048): (1.34, 1.63),
    (8448, 11264): (2.43, 2.55),
    (8448, 16896): (1.16, 1.25),
    (8448, 25344): (0.56, 0.66),
}
STEPS, LARGEST_MESSAGE = 6, 45


def box_plus(a, b):
    def jacobian(x):
        return np.rint(3 * STEPS * np.log1p(np.exp(-np.minimum(x, 15) / STEPS)))

    return np.minimum(a, b) - np.rint((jacobian(np.abs(a - b)) - jacobian(a + b)) / 3)


def replies(llr):
    """Each check, a column, answers from its four least reliable bits."""
    padded = np.vstack([np.abs(llr), np.full((4, llr.shape[1]), 127)])
    first, second, third, fourth = np.sort(padded, axis=0)[:4]
    far = box_plus(third, fourth)
    rest = box_plus(second, far)
    cases = [np.abs(llr) == first, np.abs(llr) == second]
    sizes = np.select(cases, [rest, box_plus(first, far)], box_plus(first, rest))
    signs = np.where(llr < 0, -1, 1)
    return signs * signs.prod(axis=0) * np.minimum(sizes, LARGEST_MESSAGE)


def decode(llr, mother, sent, iterations):
    """Return what the checks add to each sent bit's LLR."""
    size, (first_edge, columns, shifts) = mother.lifting_size, mother.checks(sent)
    steps = np.floor(np.clip(llr * STEPS, -127, 127) + 0.5)
    channel = np.bincount(sent, steps, (columns.max() + 1) * size).clip(-84, 84)
    information = mother.information_columns * size
    channel[information + 4 * size :] = channel[information + 4 * size :].clip(-42, 42)
    channel[mother.k : information] = 127
    bits = columns[:, None] * size + (np.arange(size) + shifts[:, None]) % size
    posteriors, messages = channel.copy(), np.zeros(bits.shape)
    for _ in range(iterations):
        for row in map(slice, first_edge, first_edge[1:]):
            others = (posteriors[bits[row]] - messages[row]).clip(-128, 127)
            posteriors[bits[row]] = (others + replies(others)).clip(-128, 127)
            messages[row] = posteriors[bits[row]] - others
    return (posteriors - channel).clip(-128, 127)[sent] / STEPS
