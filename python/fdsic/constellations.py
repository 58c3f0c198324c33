"""Unit-power constellations, shared by the look-up tables and the simulator."""

from __future__ import annotations

import math

import numpy as np

from . import checks

CONSTELLATIONS = {"bpsk": 2, "qpsk": 4, "8psk": 8} | {f"{2**b}qam": 2**b for b in range(4, 11)}


def constellation(name: str) -> np.ndarray:
    """The points of a modulation. 32, 128 and 512QAM are crosses; "4qam" is QPSK."""
    size = CONSTELLATIONS[checks.choice("mcs", "qpsk" if name == "4qam" else name, CONSTELLATIONS)]
    if size in (2, 8):
        return np.exp(2j * np.pi * np.arange(size) / size).round(15)
    side = math.isqrt(size)
    corner = 0
    if side * side != size:
        corner = math.isqrt(size // 32)
        side = 6 * corner
    axis = np.arange(1 - side, side, 2)
    points = (axis[:, None] + 1j * axis).ravel()
    points = points[np.minimum(abs(points.real), abs(points.imag)) < side - 2 * corner]
    return np.asarray(points / np.sqrt(np.mean(abs(points) ** 2)))
