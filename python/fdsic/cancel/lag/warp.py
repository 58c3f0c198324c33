"""tx as a receiver with another sample clock would have taken it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..kernels import HOP
from .ring import Reference, Ring

REACH = 12  # samples on each side of the interpolator, as of a converter's own filter
_PHASES = 1024  # within a sample, which leaves an error under -60 dB too
_KAISER = 6.5


@cache
def _interpolator() -> np.ndarray:
    times = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER * np.sqrt(1 - (times / REACH) ** 2)) / np.i0(_KAISER)
    return np.asarray(np.sinc(times) * window, np.float32)


class Warp:
    """Sample n is tx at n - skew + shift(n), and the shift grows by `drift` with each sample.

    Each hop has one shift. The caller moves whole samples of it into the skew now and then.
    """

    def __init__(self, kernels: Any, tx: Reference, size: int) -> None:
        self._kernels, self._tx = kernels, tx
        self.ring = Ring(size)
        self.drift = self._shift = 0.0
        self._since = 0

    def shift(self, time: Any) -> Any:
        return self._shift + self.drift * (time - self._since)

    def steer(self, time: int, drift: float, whole: int) -> None:
        """From this time on, go at this drift and with `whole` samples less of shift."""
        self._shift, self._since, self.drift = self.shift(time) - whole, time, drift
        self.ring.end = min(self.ring.end, time)

    def fill(self, start: int, stop: int, skew: int) -> None:
        """Make the samples up to `stop`, from `start` on at the latest."""
        if (start := max(start, self.ring.end)) >= stop:
            return
        hops = np.arange(start - start % HOP, stop, HOP)
        whole, fraction = np.divmod(self.shift(hops + HOP / 2), 1)
        firsts = hops + whole.astype(int) - skew + 1 - REACH
        x = self._tx.read(firsts[0], firsts[-1] + HOP + 2 * REACH - 1)
        taps = _interpolator()[np.rint(fraction * _PHASES).astype(int)]
        out = np.empty(len(hops) * HOP, np.complex64)
        self._kernels.interpolate(x, (firsts - firsts[0]).astype(np.intc), taps, out)
        self.ring.write(start, out[start - hops[0] : stop - hops[0]])
