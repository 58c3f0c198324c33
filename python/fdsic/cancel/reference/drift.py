"""Following one slowly moving complex number whose speed is not known."""

from __future__ import annotations

import numpy as np

LANES = 8
_SURE = 32.0  # the log-likelihood by which a lane must win before it is followed


class Drift:
    """A bank of Kalman filters, from frozen to very fast; the best predictor leads.

    Lanes are scored on the measurement after next. A narrow-band wanted signal links
    neighbouring hops, and would otherwise make a fast lane look good for eating it.
    """

    def __init__(self, fastest: float, most_gain: float, ramp: float) -> None:
        self._wander = np.append(0, fastest * 0.04 ** np.arange(LANES - 2, -1, -1))
        self._most_gain, self._ramp = most_gain, ramp
        self.restart()

    def restart(self) -> None:
        self.value = 0j
        self._values: np.ndarray = np.zeros(LANES, complex)
        self._earlier: np.ndarray = np.zeros(LANES, complex)
        self._slopes = np.zeros(LANES, complex)
        self._variances = np.zeros(LANES)
        self._costs = np.minimum(np.arange(LANES), 1) * _SURE / 4
        self.scatter = 1.0  # the measurements' real variance over the stated one
        self._best = 0

    def update(self, measured: complex, variance: float) -> None:
        """Take a measurement, with the variance it would have in white noise."""
        misses = abs(measured - self._earlier) ** 2 / variance
        self.scatter += (min(misses[self._best], 4 * self.scatter) - self.scatter) / 64
        self.scatter = max(self.scatter, 1.0)
        self._costs += np.minimum(misses / self.scatter, 1e4)
        self._best = best = int(self._costs.argmin())
        self._costs = np.minimum(self._costs - self._costs[best], _SURE)

        self._variances += self._wander
        gains = np.minimum(self._variances / (self._variances + variance), self._most_gain)
        self._variances *= 1 - gains
        errors = measured - self._values
        turns = self._slopes * (1 + self._values)
        self._earlier = self._values + turns
        self._slopes += self._ramp * gains * gains * errors
        self._values += gains * errors + turns
        self.value = complex(self._values[best])

        # A slower lane left far behind by a step starts again from the leader.
        lost = abs(self._values - self.value) ** 2 > 16 * self.scatter * self._variances[best]
        lost[best:] = False
        self._values[lost] = self._earlier[lost] = self.value
        self._slopes[lost], self._variances[lost] = self._slopes[best], self._variances[best]

    def fold(self, scale: complex) -> None:
        """Measure from the current value from now on, in units `scale` times as large."""
        self._values = (self._values - self.value) / scale
        self._earlier = (self._earlier - self.value) / scale
        self.value = 0j
