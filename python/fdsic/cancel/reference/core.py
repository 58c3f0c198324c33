"""What both engines share: the branch signals of one tile of samples, and the output stage."""

from __future__ import annotations

import numpy as np

from ...basis.polynomials import polynomial_values
from ..layout import Layout
from .guard import HOP, Guard


def energy(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real)


class Core:
    """Cuts the stream into hops and tiles at fixed samples, whatever the chunks it is given.

    A tx sample that is not finite or is out of range becomes NaN in every branch. That marks
    exactly the predictions it touches, which are then neither used nor learned from.
    """

    gain: complex = 1  # a factor on the FIR weights that is not in them yet
    offset: complex = 0  # likewise, a part of the constant

    def __init__(self, layout: Layout, weights: np.ndarray, tile: int) -> None:
        self.layout = layout
        self.weights = weights
        self.guard = Guard()
        self.adapt = True
        self.clip_level = self.clip_ceiling = np.inf  # an I or Q between these is at the rail
        self.span = tile  # the length of the current tile
        self.fill = 0
        self._coefficients = np.eye(layout.polynomials)
        self._scale, self._limit = 1.0, np.inf
        self.u = np.zeros((layout.branches, layout.taps + tile), complex)  # history, then tile
        # rx less DC, the filters' output and the residual; zero where they are not usable
        self.y, self.p, self.e = np.zeros((3, tile), complex)
        self.usable = np.zeros(tile, bool)

    def set_basis(self, coefficients: np.ndarray, power: float, limit: float) -> None:
        """Change the basis of the delay line. The caller has changed that of the weights."""
        old = self._scale
        self._coefficients = coefficients
        self._scale, self._limit = power**-0.5, limit
        with np.errstate(all="ignore"):
            self._expand(self.u[0, : self.layout.taps + self.fill] * (self._scale / old), 0)

    def settle(self) -> None:
        """Bring `weights` up to date before the caller changes them."""

    def prime(self, history: np.ndarray) -> None:
        """Start a new tile after a break, given the `taps` tx samples before it."""
        self.settle()
        self.fill = 0
        with np.errstate(all="ignore"):
            self._expand(history.astype(complex) * self._scale, 0)

    def run(self, tx: np.ndarray, rx: np.ndarray, out: np.ndarray) -> int:
        """Clean rx; stop early, at the end of a tile, if the guard has raised an alarm.

        tx is samples or, with two dimensions, the polynomials' values.
        """
        done, alarms = 0, self.guard.alarms
        with np.errstate(all="ignore"):
            while done < len(rx) and (self.fill or alarms == self.guard.alarms):
                stop = done + min(len(rx) - done, self.span - self.fill)
                self._load(tx[done:stop].astype(complex))
                while done < stop:
                    part = slice(done, min(stop, done + HOP - self.fill % HOP))
                    out[part] = self._cancel(rx[part].astype(complex))
                    self.fill += part.stop - done
                    done = part.stop
                    if self.fill % HOP == 0:
                        self._end_hop(slice(self.fill - HOP, self.fill))
                if self.fill == self.span:
                    history = self.u[:, self.fill : self.fill + self.layout.taps].copy()
                    self._end_tile()
                    self.u[:, : self.layout.taps], self.fill = history, 0
        return done

    def _load(self, tx: np.ndarray) -> None:
        at = self.layout.taps + self.fill
        if tx.ndim == 1:
            self._expand(tx * self._scale, at)
        else:
            self._store(tx.T, at)

    def _expand(self, z: np.ndarray, at: int) -> None:
        self._store(polynomial_values(z, self._coefficients, self.layout.even_orders), at)

    def _store(self, values: np.ndarray, at: int) -> None:
        branch, stop = len(values), at + values.shape[1]
        self.u[:branch, at:stop] = np.where(abs(values[0]) ** 2 <= self._limit, values, np.nan)
        if self.layout.conjugate:
            self.u[branch, at:stop] = self.u[0, at:stop].conj()
        if self.layout.half_sample:
            at = max(at, 1)
            middle = (self.u[0, at:stop] + self.u[0, at - 1 : stop - 1]) / 2
            self.u[-1, at:stop] = middle * abs(middle) ** 2

    def regressors(self, start: int, stop: int) -> np.ndarray:
        """A row for each of these samples of the tile, in the order of the weights."""
        taps = self.layout.taps
        columns = np.arange(start + taps, stop + taps)[:, None] - np.arange(taps)
        return self.u[:, columns].transpose(1, 0, 2).reshape(stop - start, -1)

    def _clipped(self, rx: np.ndarray) -> np.ndarray:
        size = np.maximum(abs(rx.real), abs(rx.imag))
        return np.asarray((self.clip_level <= size) & (size <= self.clip_ceiling))

    def _emit(self, rx: np.ndarray, p: np.ndarray, gain: complex, dc: complex) -> np.ndarray:
        """Subtract gain * p + dc from rx where that is safe, and note what was usable."""
        part = slice(self.fill, self.fill + len(rx))
        y = rx - dc
        e = y - gain * p
        y_power, e_power = abs(y) ** 2, abs(e) ** 2
        clipped = self._clipped(rx)
        finite = y_power <= 1e36
        self.guard.clipped += int(np.count_nonzero(clipped & finite))
        usable = ~clipped & (y_power <= self.guard.impulse) & (e_power <= 1e32)
        self.usable[part] = usable
        self.y[part], self.p[part], self.e[part] = np.where(usable, [y, p, e], 0)
        wild = self.guard.wild if self.guard.enabled else 1e30
        sane = (e_power <= 16 * y_power + wild) & (not self.guard.bypass)
        return np.where(finite, np.where(sane, e, y), 0)

    def _end_hop(self, hop: slice) -> None:
        usable = int(np.count_nonzero(self.usable[hop]))
        self.guard.update(energy(self.y[hop]) / HOP, energy(self.e[hop]) / HOP, usable)

    def _cancel(self, rx: np.ndarray) -> np.ndarray:
        """The output for the next samples, which lie within one hop."""
        raise NotImplementedError

    def _end_tile(self) -> None:
        pass
