"""The block engine: frozen filters inside a tile, a least-squares step between tiles."""

from __future__ import annotations

import numpy as np

from ..layout import Layout
from .core import Core, energy
from .drift import Drift
from .guard import HOP
from .solver import Solver, tile_size

_HOPELESS = 100  # a residual this many times the input
_STRIDE = 4 * HOP  # samples between moves of the offset


class BlockCore(Core):
    """Predicts gain * w.u + constant + offset. The gain moves every hop."""

    def __init__(
        self, layout: Layout, weights: np.ndarray, information: np.ndarray, vectors: np.ndarray
    ) -> None:
        super().__init__(layout, weights, tile_size(layout.weights))
        self._solver = Solver(layout, weights, information, vectors)
        self._gain = Drift(fastest=1e-3, most_gain=1.0, ramp=0.125)
        self._offset = Drift(fastest=4e-5, most_gain=1 / 4, ramp=0.0)
        self.restart()

    @property
    def steps(self) -> int:
        """The least-squares steps taken so far."""
        return self._solver.steps

    def restart(self) -> None:
        """Forget how well the weights are known, and learn hard."""
        taps = self.layout.taps
        # The tile so far holds the errors of weights that the caller may have replaced.
        self.u[:, :taps] = self.u[:, self.fill : self.fill + taps].copy()
        self.fill = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._solver.restart()
        self._gain.restart()
        self._offset.restart()
        self.gain, self.offset = 1, 0
        self._unit = 0.0  # the size of the interference, in which DC drift is measured
        self.span = self._solver.span

    def resume(self, noise: float) -> None:
        """Take the weights and information as learned, down to this residual power."""
        self._solver.resume(noise)
        self._measure_unit()

    def _measure_unit(self) -> None:
        self._unit = np.sqrt(energy(self.weights[: self.layout.taps]))

    def _cancel(self, rx: np.ndarray) -> np.ndarray:
        p = self.regressors(self.fill, self.fill + len(rx)) @ self.weights[:-1]
        return self._emit(rx, p, self.gain, self.weights[-1] + self.offset)

    def _end_hop(self, hop: slice) -> None:
        super()._end_hop(hop)
        p, e = self.p[hop], self.e[hop]
        predicted, noise = energy(p), energy(e) / HOP
        if not (self.adapt and self._unit > 0 and noise > 0):
            return
        if predicted > 1e-6 * noise:
            measured = self._gain.value + np.vdot(p, e) / predicted
            self._gain.update(measured, max(noise / predicted, 1e-16))
            self.gain = 1 + self._gain.value
        if self.fill % _STRIDE or not self.layout.dc:
            return
        e = self.e[self.fill - _STRIDE : self.fill] / self._unit
        if energy(e) < 1e6 * _STRIDE:
            self._offset.update(self._offset.value + e.mean(), max(energy(e) / _STRIDE**2, 1e-16))
            self.offset = self._unit * self._offset.value

    def _end_tile(self) -> None:
        if self.adapt and energy(self.e[: self.fill]) > _HOPELESS * energy(self.y[: self.fill]):
            self.weights[:-1] = 0  # errors this large would spoil even the constant
            self.guard.alarms += 1
            self._start_afresh()
            return
        self.weights[:-1] *= self.gain
        self.weights[-1] += self.offset
        self._offset.fold(1)
        if 0.25 < abs(self.gain) < 4:
            self._gain.fold(self.gain)
        else:
            self._gain.restart()
        self.gain, self.offset = 1, 0
        count, e = self.fill, self.e[: self.fill]
        if self.adapt and self._solver.wants(energy(e) / count):
            rows = np.nan_to_num(self.regressors(0, count))
            if self._solver.learn(rows, e, energy(self.y[:count]) / count, self._gain.scatter):
                self.guard.alarms += 1
                self._gain.restart()
                self._offset.restart()
            if self._solver.age >= 3:
                self._measure_unit()
        self.span = self._solver.span
