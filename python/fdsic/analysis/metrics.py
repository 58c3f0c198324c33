"""Powers, cancellation, learning curves and spectra."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..basis.moments import relative_power
from ..cancel import Canceller


def db(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


def powers(x: np.ndarray) -> np.ndarray:
    """|x|^2 in double precision."""
    return relative_power(x, 1.0)


def finite(x: np.ndarray) -> np.ndarray:
    """The finite samples, in double precision."""
    return np.asarray(x[np.isfinite(x)], complex)


def cancellation_db(rx: np.ndarray, residual: np.ndarray, last: float = 0.1) -> float:
    """The power of rx without its DC over that of the residual, in the last part of a pass."""
    start = min(int(len(rx) * (1 - last)), len(rx) - 1)
    good = np.isfinite(rx[start:])
    if not good.any():
        return 0.0
    return float(db(finite(rx[start:]).var()) - db(powers(residual[start:][good]).mean()))


def binned(values: np.ndarray, width: int) -> np.ndarray:
    """Means over consecutive bins; a last, partial one is left out."""
    return np.asarray(values[: len(values) // width * width].reshape(-1, width).mean(axis=1))


def spectrum(x: np.ndarray, size: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a sample, and the density in dB that averages to the power."""
    from scipy.signal import welch

    x = finite(x)
    if len(x) < 8:
        return np.zeros(0), np.zeros(0)
    size = min(size, max(1 << (len(x) // 16).bit_length(), 8))
    frequencies, density = welch(
        x - x.mean(), window="blackmanharris", nperseg=size, detrend=False, return_onesided=False
    )
    return np.fft.fftshift(frequencies), db(np.fft.fftshift(density))


def one_pass(tx: np.ndarray, rx: np.ndarray, **keywords: Any) -> np.ndarray:
    """All of rx through a new Canceller."""
    canceller = Canceller(**keywords)
    return np.concatenate([canceller.process(tx, rx), canceller.flush()])
