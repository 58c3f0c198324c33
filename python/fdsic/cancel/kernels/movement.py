"""What moves faster than the channel is learned: echoes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .guard import HOP, energy

TILE = 4 * HOP  # samples between moves of the echoes


class Loops(NamedTuple):
    """A row for each direction in which the taps move. With the tile's weighted gradient g:

    error = probe . g
    velocity = turn * velocity + beta * error
    taps += (alpha * error + velocity) * direction
    """

    probes: np.ndarray
    directions: np.ndarray
    turns: np.ndarray
    velocities: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray


class Mover:
    """A short filter on the prediction itself, since an echo is a late copy of the leak.

    A tile's gradient is divided by the prediction's energy, or by `usual` if that is more, and
    counts for less if the residual's energy is above `loud`.
    """

    def __init__(self, lags: list[int]) -> None:
        self._lags, self._span = np.array(lags), max(lags)
        self.taps = np.zeros(len(lags), complex)
        self._still = np.zeros(self._span + TILE, complex)  # the prediction without the echoes
        self._e = np.zeros(TILE, complex)
        self._fill = 0
        self._echoes = self._e[:0]
        self._log: list[np.ndarray] = []
        self.set_loops(Loops(*np.zeros((2, 0, len(lags))), *np.zeros((4, 0))), 0, np.inf)

    def set_loops(self, loops: Loops, usual: float, loud: float) -> None:
        self._loops, self._usual, self._loud = loops, usual, loud
        self.velocities = np.array(loops.velocities, complex)

    def take_log(self) -> bytes:
        """For each tile since the last call: the taps, then the weighted gradient."""
        log, self._log = self._log, []
        return np.array(log, complex).tobytes()

    @property
    def room(self) -> int:
        return TILE - self._fill

    def _late(self, start: int, stop: int) -> np.ndarray:
        return self._still[self._span + np.arange(start, stop) - self._lags[:, None]]

    def apply(self, p: np.ndarray) -> np.ndarray:
        """p with the moving echoes, for no more samples than there is room for."""
        part = slice(self._fill, self._fill + len(p))
        self._still[self._span :][part] = p
        self._echoes = self.taps @ self._late(part.start, part.stop)
        return np.asarray(p + self._echoes)

    def observe(self, steady: np.ndarray, constant: complex, adapt: bool) -> np.ndarray:
        """The same samples of `steady` without the echoes. It learns from what is left."""
        part = slice(self._fill, self._fill + len(steady))
        steady = steady - self._echoes
        e = steady - constant - self._still[self._span :][part]
        self._e[part], self._fill = np.where(np.isnan(e), 0, e), part.stop % TILE
        if not self._fill:
            left, scale = energy(self._e), max(energy(self._still[self._span :]), self._usual)
            if adapt and scale > 0 and np.isfinite(scale + left):
                weight = (self._loud / left if left > self._loud else 1) / scale
                self._move(weight * (self._late(0, TILE).conj() @ self._e))
            self._still[: self._span] = self._still[TILE:]
        return steady

    def _move(self, gradient: np.ndarray) -> None:
        self._log.append(np.append(self.taps, gradient))
        loops = self._loops
        errors = loops.probes @ gradient
        self.velocities = loops.turns * self.velocities + loops.betas * errors
        self.taps = self.taps + (loops.alphas * errors + self.velocities) @ loops.directions
