"""Memoryless power-amplifier curves."""

from __future__ import annotations

import numpy as np


def saleh(x: np.ndarray, gain: float = 3.0, beta: float = 0.09) -> np.ndarray:
    """Saleh's curve, gain * x / (1 + beta |x|^2), with the paper's values as defaults."""
    return np.asarray(x * (gain / (1 + beta * (x.real**2 + x.imag**2))))


def rapp(x: np.ndarray, saturation: float = 3.0, smoothness: float = 2.0) -> np.ndarray:
    """Rapp's solid-state curve: unit gain that levels off at the amplitude `saturation`."""
    drive = (x.real**2 + x.imag**2) / saturation**2
    return np.asarray(x * (1 + drive**smoothness) ** (-0.5 / smoothness))
