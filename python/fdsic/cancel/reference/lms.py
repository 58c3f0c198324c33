"""The paper's engine: one LMS step for each sample."""

from __future__ import annotations

import numpy as np

from ..layout import Layout
from .core import Core, energy
from .guard import HOP


class LmsCore(Core):
    """e = y - w.u, then w += step * e * conj(u) / |u|^2, without the division if plain."""

    def __init__(self, layout: Layout, weights: np.ndarray) -> None:
        super().__init__(layout, weights, 256)
        self.normalized = True
        self.hold = 0  # samples until the taps adapt again
        self._steps = np.zeros(layout.branches)
        self._dc = 0j  # the constant at the start of the hop
        self.restart()

    def set_steps(self, steps: np.ndarray) -> None:
        """One step for each branch; zero freezes it. The constant takes the first."""
        self._steps = steps

    def restart(self) -> None:
        self._typical = 0.0  # the mean power of recent errors
        self._seen = 0

    def resume(self, noise: float) -> None:
        """Take the weights as already learned."""
        self._seen = self.layout.taps

    def _cancel(self, rx: np.ndarray) -> np.ndarray:
        layout, taps = self.layout, self.weights[:-1]
        rows = self.regressors(self.fill, self.fill + len(rx))
        steps = np.repeat(self._steps, layout.taps)
        active = np.count_nonzero(steps)
        gains: np.ndarray = np.ones(len(rx))
        dc_gains = gains
        if self.normalized:
            # The margin stops noise being amplified in a fade, and the constant never speeds
            # up in silence, where it would follow the wanted signal.
            norms = abs(rows) ** 2 @ (steps > 0) + layout.dc + active / 32
            gains, dc_gains = 1 / norms, 1 / np.maximum(norms, active)
        updates = rows.conj() * steps * gains[:, None]
        dc_gains = dc_gains * self._steps[0] * layout.dc
        fit = ~self._clipped(rx)
        if self.fill % HOP == 0:
            self._dc = self.weights[-1]
        fit &= abs(rx - self._dc) ** 2 <= self.guard.impulse
        p = np.empty_like(rx)
        for n, row in enumerate(rows):
            p[n] = row @ taps + (self.weights[-1] - self._dc)
            error = rx[n] - self._dc - p[n]
            power = abs(error) ** 2
            held, self.hold = self.hold > 0, max(self.hold - 1, 0)
            if not (self.adapt and fit[n] and power <= 1e32):
                continue
            if self._seen < layout.taps:  # begin with the mean, in case DC dwarfs the signal
                self._seen += 1
                self.weights[-1] += layout.dc * error / self._seen
                self._typical = max(self._typical, power)
            elif not held:
                if self.guard.enabled and power > (most := 64 * self._typical) > 0:
                    most = min(most, self.guard.impulse)  # lest wild weights spoil the constant
                    self._typical = most / 64
                    error, power = error * np.sqrt(most / power), most
                self._typical += (power - self._typical) / 64
                taps += error * updates[n]
                self.weights[-1] += error * dc_gains[n]
        return self._emit(rx, p, 1, self._dc)

    def _end_hop(self, hop: slice) -> None:
        super()._end_hop(hop)
        hopeless = energy(self.e[hop]) > 1000 * HOP * self.guard.rx_power
        if self.adapt and self.guard.bypass and hopeless:
            self.weights[:] = 0
            self.restart()
