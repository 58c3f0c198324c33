"""Following how fast the receiver's sample clock runs away from the transmitter's."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..channel.predictor import Predictor
from ..channel.regressors import Bench, predict
from ..tuning import MOVE
from .history import History


class Clock:
    """Steers the history's resampling of tx, from pages that grow as its estimate holds."""

    def __init__(self, bench: Bench, history: History) -> None:
        self._bench, self._history = bench, history
        self._steered, self.due = 0, MOVE.clock_page

    @property
    def drift(self) -> float:
        """The samples by which rx gains on tx with each sample."""
        return self._history.warp.drift if self._history.warp else 0.0

    def restart(self) -> None:
        """The lag has changed; the clocks have not."""
        self._steered = self._history.now
        self.due = min(self.due, self._steered + MOVE.clock_page)

    def review(self, predictor: Predictor | None, lead: int) -> tuple[float, int]:
        """Returns the change of the drift, and the whole samples by which the lag has shrunk.

        With no predictor, the drift stays as it is.
        """
        history, now = self._history, self._history.now
        change = self._measure(predictor) if predictor else 0.0
        drift = min(max(self.drift + change, -MOVE.most_drift), MOVE.most_drift)
        self._steered = now if change else self._steered
        wait = max((now - self._steered) // 2, MOVE.clock_page)
        # The shift must not grow by more than a sample before the next review.
        longest = min(MOVE.longest_clock_wait, 1 / abs(drift)) if drift else MOVE.longest_look
        self.due = now + int(min(wait, longest))
        return change, history.steer(drift, lead) if drift or history.warp else 0

    def _measure(self, predictor: Predictor) -> float:
        now = self._history.now
        start = max(self._steered, now - MOVE.longest_clock_page)
        page = self._history.page(start, now, predictor.lead, raw=True)
        if not page or len(page) < MOVE.clock_page or self._bench.max_doppler < np.inf:
            return 0.0
        p = predict(self._bench.kernels, predictor, page)
        known = bool(self.drift)
        change = clock_drift(p - np.complex64(predictor.weights[-1]), page.less(p), known)
        return change if known or abs(change) > MOVE.least_drift else 0.0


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
