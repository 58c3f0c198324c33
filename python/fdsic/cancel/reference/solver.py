"""Recursive least squares, a tile at a time, that sets its own memory and effort."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..layout import Layout
from .core import energy

_YOUNG = 6  # steps after a start in which the residual is mostly the model's own error
_MOST_IDLE = 64  # tiles from one step to the next, when settled


def tile_size(weights: int) -> int:
    """Samples in a full tile: at least eight for each weight."""
    return max(1024, 1 << (8 * weights - 1).bit_length())


def _solve(matrix: np.ndarray, loading: np.ndarray, vector: np.ndarray) -> np.ndarray | None:
    try:
        return np.asarray(cho_solve(cho_factor(matrix + np.diag(loading)), vector))
    except ValueError:  # not finite, or not positive definite
        return None


class Solver:
    """R = keep * R + U'U / noise, then w += (R + prior)^-1 (U'e / noise - change of prior).

    R always holds the tile it steps on, so no step can overshoot. Dividing by each tile's own
    noise makes a tile with a wanted signal or an impulse count for little.
    """

    def __init__(
        self, layout: Layout, weights: np.ndarray, information: np.ndarray, vectors: np.ndarray
    ) -> None:
        self.layout = layout
        self.weights, self.information = weights, information
        self.pull, self.momentum = vectors  # the prior's gradient; the recent steps
        self._tile = tile_size(layout.weights)
        self._first = max(64, 1 << (3 * layout.weights // 2).bit_length())
        self.steps = 0
        self.restart()

    def restart(self) -> None:
        self.information[:] = self.pull[:] = self.momentum[:] = 0
        self.age = 0
        self._level = 0.0  # the usual residual power
        self._memory = np.inf  # the information at which forgetting balances learning
        self._surprise = 0.0  # power for each weight that the model has lately missed
        self._idle = 0

    def resume(self, noise: float) -> None:
        self.age, self._level = _YOUNG, noise

    @property
    def span(self) -> int:
        """The length of the next tile: short at first, to use the first samples early."""
        return min(self._first << min(self.age // 4, 8), self._tile)

    def wants(self, residual_power: float) -> bool:
        """Whether to step on this tile: it is due, or unusually bad, or unusually clean."""
        self._idle -= 1
        usual = 0.5 * self._level < residual_power < 2 * self._level
        return residual_power > 0 and (self._idle <= 0 or not usual)

    def learn(self, rows: np.ndarray, e: np.ndarray, rx_power: float, colour: float) -> bool:
        """Step on a tile; return whether the channel had jumped.

        `colour` is how much denser than white noise the residual is in the band of tx.
        """
        count, total = len(e), energy(e)
        if self.layout.dc and abs(mean := e.mean()) ** 2 > 0.8 * total / count:
            self.weights[-1] += mean
            e = e - mean
            total = energy(e)
            rx_power = max(rx_power - abs(mean) ** 2, total / count)
        noise = total / count
        heard = energy(rows[:, 0])
        if not (heard > 1e-6 * count and total > 0 and rx_power > 0):
            self._level, self._idle = noise, 0
            return False
        self.steps += 1
        rows = np.column_stack([rows, np.full(count, float(self.layout.dc))])
        self._gram, self._gradient = rows.conj().T @ rows, rows.conj().T @ e

        lag = self._lag(colour * noise)
        suspect = self.age >= _YOUNG and (noise > 2 * self._level or lag > 5)
        jumped = suspect and self._forget_if_jumped(total, count)
        self._surprise /= 2
        if self.age < _YOUNG or noise > 2 * self._level:
            rest = min(noise, max(self._unexplained(total, count), 1e-6 * noise))
            if self.age < _YOUNG:
                noise = rest
            elif rest < 0.5 * noise:  # distortion that had not shown itself, as after QPSK
                self._surprise, noise = (noise - rest) / self.layout.weights, rest
        noise = max(noise, 1e-14 * rx_power)
        if self.age >= _YOUNG and not jumped:
            self._forget(lag, heard / noise)
        self.information += self._gram / noise
        if not self._step(noise, heard / count / rx_power, 100 / rx_power):
            self.restart()
            return False
        self.age += 1
        self._level = noise if self.age <= _YOUNG else np.sqrt(noise * self._level)
        calm = lag < 3 and self._surprise * self.information[0, 0].real < 0.1
        self._idle = self._rest(noise, rx_power, heard / count) if calm else 0
        return bool(jumped)

    def _lag(self, noise: float) -> float:
        """A z-score: above zero if the last steps fell short, below if they chased noise."""
        curvature = np.vdot(self.momentum, self._gram @ self.momentum).real
        slope = np.vdot(self.momentum, self._gradient).real
        return float(slope / np.sqrt(noise * curvature / 2)) if curvature > 0 else 0.0

    def _forget_if_jumped(self, total: float, count: int) -> bool:
        """A linear filter of tx explains a changed channel, but not a new wanted signal."""
        taps, heard = self.layout.taps, self._gram[0, 0].real
        pick = [*range(taps), -1]
        gradient = self._gradient[pick]
        fit = _solve(self._gram[np.ix_(pick, pick)], np.full(taps + 1, 1e-5 * heard), gradient)
        if fit is None:
            return False
        explained = np.vdot(gradient, fit).real
        noise = max(total - explained, 1e-7 * total) / (count - taps - 1)
        explained -= abs(gradient[-1]) ** 2 / count
        known = self.information[0, 0].real
        if not explained > 8 * (taps + 2) * (noise + heard / known):
            return False
        keep = 0.25 * taps * heard / (explained * known)
        self.information *= keep
        self.pull *= keep
        self.momentum[:] = 0
        self._memory = np.inf
        if known * keep * noise < self._first:
            self.age = 0
        return True

    def _unexplained(self, total: float, count: int) -> float:
        """The noise power left by the best fit to this tile alone."""
        loading = 1e-5 * self._gram.diagonal().real + 1e-6 * self._gram[0, 0].real
        fit = _solve(self._gram, loading, self._gradient)
        if fit is None:
            return total / count
        rest = total - np.vdot(self._gradient, fit).real - loading @ abs(fit) ** 2
        return float(rest / (count - self.layout.weights - 1))

    def _forget(self, lag: float, news: float) -> None:
        """Forget in proportion to what is learned: nothing is lost in silence."""
        known = self.information[0, 0].real
        self._memory *= np.exp(-0.12 * (min(max(lag, -5), 5) - 0.25))
        self._memory = max(min(self._memory, 32 * (known + news), known + 4096 * news), news)
        linear = (1 + news / self._memory) ** -0.5
        # The same drift moves the weak branches far less, so they remember for longer.
        keep = np.full(len(self.weights), linear**0.25)
        keep[: self.layout.taps] = keep[-1] = linear
        self.information *= np.outer(keep, keep)
        self.pull *= keep * keep

    def _step(self, noise: float, first_linear: float, first_other: float) -> bool:
        w, known = self.weights, self.information[0, 0].real
        damping = 1e-6 * np.maximum(self.information.diagonal().real, known)
        step: np.ndarray | None = np.zeros_like(w)
        for attempt in range(1 if self.age else 3):
            if self.age or attempt:
                prior = self._prior(w + step, known)
            else:
                prior = np.full(len(w), first_other)
                prior[: self.layout.taps], prior[-1] = first_linear, 0
            target = self.pull + self._gradient / noise - prior * w
            step = _solve(self.information, prior + damping, target)
            if step is None:
                step = _solve(self.information, prior + 100 * damping, target)
            if step is None:
                return False
        w += step
        self.pull[:] = prior * w
        self.momentum[:] = 0.8 * self.momentum + step if self.age >= _YOUNG - 1 else 0
        return True

    def _prior(self, w: np.ndarray, known: float) -> np.ndarray:
        """Shrink each weight by how small it and its neighbours are: idle taps add no noise."""
        power = abs(w[:-1].reshape(-1, self.layout.taps)) ** 2
        spread = power + 0.01 * power.mean(axis=1, keepdims=True) + 0.1 / known + self._surprise
        spread[:, 1:] += power[:, :-1] / 4
        spread[:, :-1] += power[:, 1:] / 4
        return np.append(1 / spread, 0)

    def _rest(self, noise: float, rx_power: float, tx_power: float) -> int:
        """Idle once the weights' own error is 63 dB under the interference."""
        size, interference = self.layout.weights, max(rx_power - noise, 1e-3 * rx_power)
        enough = min(max(size * noise / (5e-7 * interference), 300 * size), 2.0**19)
        samples = self.information[0, 0].real * noise / max(tx_power, 1.0)
        return int(min((samples / enough) ** 2, _MOST_IDLE))
