"""Measuring how fast the receiver's sample clock runs away from the transmitter's."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..tuning import MOVE


def clock_drift(p: np.ndarray, e: np.ndarray, known: bool) -> float:
    """Samples by which rx gains on the prediction p with each sample, given the residual e.

    Zero unless that is beyond chance and is most of what changes: a moving echo changes the
    channel too, but not by a delay of the whole. If the clocks are `known` to differ, less
    evidence will do.
    """
    size = MOVE.clock_bins
    count = len(p) // size
    window = np.hanning(size + 2)[1:-1].astype("f")
    sent, left = (fft.fft(x[: count * size].reshape(count, size) * window) for x in (p, e))
    times = size * (np.arange(count) - (count - 1) / 2)
    weights = times**2 @ abs(sent).astype(float) ** 2
    if not weights.sum() > 0:
        return 0.0
    weights += MOVE.loading * weights.mean()
    products = (sent.conj() * left).astype(complex)
    slopes = times @ products / weights  # how the channel changes at each frequency
    variances = times**2 @ abs(products - products.mean(axis=0)) ** 2 / weights**2
    slopes -= weights @ slopes / weights.sum()  # a common gain is another matter
    angles = 2 * np.pi * fft.fftfreq(size)
    angles -= weights @ angles / weights.sum()
    spread = weights @ angles**2
    drift = float(weights * angles @ slopes.imag / spread)
    variance = MOVE.clock_overlap * (weights * angles) ** 2 @ variances / spread**2 / 2
    changing = weights @ (abs(slopes) ** 2 - variances)
    doubt = MOVE.known_clock_doubt if known else MOVE.clock_doubt
    sure = drift**2 > doubt * variance and drift**2 * spread > MOVE.clock_share * changing
    return drift if sure and spread > MOVE.clock_band * weights.sum() else 0.0
