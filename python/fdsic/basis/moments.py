"""The absolute moments of a signal, split into its power and its shape."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from .. import checks

MAX_ORDER = 15


@dataclass(frozen=True, eq=False)
class Moments:
    """`shape[k]` is E|x|^k of the signal scaled to unit power; order P needs k up to 2P."""

    power: float
    shape: np.ndarray

    def __post_init__(self) -> None:
        checks.positive("power", self.power)
        shape = np.asarray(self.shape, dtype=float)
        if shape.ndim != 1 or len(shape) < 3 or not np.all(np.isfinite(shape) & (shape > 0)):
            raise ValueError("moments must be three or more positive numbers: E|x|^0, E|x|^1, ...")
        if abs(shape[2] - 1) > 1e-6:
            raise ValueError(f"moments must be those of unit power, not of power {shape[2]:g}")
        object.__setattr__(self, "shape", shape)

    @property
    def order(self) -> int:
        """The highest polynomial order these moments are enough for."""
        return (len(self.shape) - 1) // 2

    @classmethod
    def from_sums(cls, sums: np.ndarray, unit: float = 1.0) -> Moments:
        """From the sums of |x|^0, |x|^1, ... of a signal measured in units of power `unit`."""
        means = sums / sums[0]
        return cls(float(means[2]) * unit, means / means[2] ** (np.arange(len(means)) / 2))

    @classmethod
    def of(cls, signal: np.ndarray, order: int = MAX_ORDER) -> Moments:
        """Measure an array. Zero and non-finite samples are left out: no branch sees them."""
        checks.integer("order", order, 1, MAX_ORDER)
        size = np.abs(np.asarray(signal, dtype=complex)).ravel()
        size = size[np.isfinite(size) & (size > 0)]
        if not len(size):
            raise ValueError("the signal is silent, so it has no moments")
        peak = float(size.max())
        return cls.from_sums(_sum_powers(size / peak, 2 * order + 1), peak**2)

    @classmethod
    def gaussian(cls, order: int = MAX_ORDER, power: float = 1.0) -> Moments:
        """Those of circular complex Gaussian noise, which OFDM is close to."""
        return cls(power, np.array([math.gamma(k / 2 + 1) for k in range(2 * order + 1)]))


def _sum_powers(size: np.ndarray, count: int) -> np.ndarray:
    sums, term = np.empty(count), np.ones_like(size)
    for k in range(count):
        sums[k] = term.sum()
        term *= size
    return sums


def relative_power(x: np.ndarray, unit: float) -> np.ndarray:
    """|x|^2 / unit, in double precision."""
    return (x.real.astype(float) ** 2 + x.imag.astype(float) ** 2) / unit


def power_sums(
    x: np.ndarray, unit: float, limit: float, count: int, native: ModuleType | None
) -> np.ndarray:
    """Sum a^0 to a^(count-1), where a^2 = |x|^2 / unit, over samples with 0 < a^2 <= limit."""
    if native:
        sums = np.empty(count)
        native.power_sums(x, unit, limit, sums)
        return sums
    power = relative_power(x, unit)
    return _sum_powers(np.sqrt(power[(power > 0) & (power <= limit)]), count)
