"""The analogue path of a full-duplex radio, from its DAC to its ADC."""

from __future__ import annotations

import cmath
from collections.abc import Sequence

import numpy as np

from .. import checks
from .amplifier import rapp, saleh
from .streams import Fifo, Fir, gaussian

AMPLIFIERS = ("saleh", "rapp", "linear")
_SINC = 4  # taps on each side of a fractional delay


class Radio:
    """tx -> IQ imbalance -> amplifier with memory -> multipath -> delay -> LO -> + -> ADC.

    Levels are in dB of full scale. The interference is at `interference_db` when tx is white
    with RMS `amplitude`; that RMS also sits `backoff_db` below the amplifier's knee.
    """

    def __init__(
        self,
        *,
        amplitude: float = 0.2,
        amplifier: str = "saleh",
        backoff_db: float = 14.0,
        interference_db: float = -20.0,
        noise_db: float = -65.0,
        delay: float = 46.0,
        channel: Sequence[complex] | None = None,
        doppler: float = 0.0,
        image_db: float = -40.0,
        dc: complex = 0.01 + 0.005j,
        phase_noise: float = 0.0,
        adc_bits: int = 14,
        full_scale: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._amplitude = checks.positive("amplitude", amplitude)
        self._amplifier = checks.choice("amplifier", amplifier, AMPLIFIERS)
        self._knee = 10 ** (checks.real("backoff_db", backoff_db, -10, 100) / 20)
        self._level = 10 ** (checks.real("interference_db", interference_db, -300, 200) / 20)
        self._noise = 10 ** (checks.real("noise_db", noise_db, -300, 200) / 20)
        self._doppler = checks.real("doppler", doppler, 0, 0.01)
        self._image = 10 ** (checks.real("image_db", image_db, -300, 0) / 20) * cmath.exp(0.7j)
        self._phase_noise = checks.real("phase_noise", phase_noise, 0, 1)
        self._adc_bits = checks.integer("adc_bits", adc_bits, 0, 24)
        self._full_scale = checks.real("full_scale", full_scale, 0, 1e12)
        if not isinstance(dc, (int, float, complex, np.number)) or not cmath.isfinite(dc):
            raise ValueError(f"dc must be a finite complex number, not {dc!r}")
        self._dc = complex(dc)
        seeds = np.random.SeedSequence(checks.integer("seed", seed, 0, 2**53)).spawn(3)
        self._rng, self._noise_rng, self._phase_rng = map(np.random.default_rng, seeds)
        self._memory = Fir(np.array([1, 0.05j, -0.01]))
        self.set_channel(channel)
        whole, fraction = divmod(checks.real("delay", delay, 0, 1 << 24), 1)
        ahead = min(_SINC - 1, int(whole)) if fraction else 0
        offset = np.arange(-ahead, _SINC + 1 if fraction else 1) - fraction
        self._fraction = Fir(np.sinc(offset) * np.cos(np.pi * offset / (2 * _SINC + 1)) ** 2)
        self._line = Fifo(int(whole) - ahead)
        self._time = 0
        self._phase = 0.0
        self.gain = 1.0  # of the transmit chain, after the amplifier

    def set_channel(self, channel: Sequence[complex] | None = None) -> None:
        """Use these taps, scaled to unit energy, or draw a direct path and four echoes."""
        if channel is None:
            taps = 0.35 ** np.arange(5) * np.exp(2j * np.pi * self._rng.random(5))
        else:
            taps = checks.samples("channel", channel).astype(complex)
            if not 1 <= len(taps) <= 64 or not np.isfinite(taps).all() or not taps.any():
                raise ValueError("channel must be 1 to 64 finite taps, not all zero")
        taps = taps / np.linalg.norm(taps)
        # The strongest path is the leak inside the radio, which stays; the echoes drift.
        direct = np.where(np.arange(len(taps)) == abs(taps).argmax(), taps, 0)
        self._direct, self._echoes = Fir(direct), Fir(taps - direct)

    def retune(self) -> None:
        """Give the local oscillator a new random phase, as tuning a real one does."""
        self._phase += self._rng.uniform(0.5, 2 * np.pi - 0.5)

    def process(self, tx: np.ndarray, far_end: np.ndarray | None = None) -> np.ndarray:
        """One received sample for each sent one. `far_end` is added at the antenna."""
        x: np.ndarray = np.nan_to_num(checks.samples("tx", tx)).astype(complex) / self._amplitude
        count = len(x)
        x += self._image * x.conj()
        if self._amplifier == "saleh":
            x = saleh(x, 1 + 2 / self._knee**2, 1 / self._knee**2)
        elif self._amplifier == "rapp":
            x = rapp(x, self._knee)
        x = self._memory(x)
        echoes = self._echoes(x)
        if self._doppler:
            echoes *= np.exp(2j * np.pi * self._doppler * (self._time + np.arange(count)))
        self._time += count
        self._line.push(self._fraction(self._direct(x) + echoes))
        rx = self._line.pop(count).astype(complex)
        rx *= self._level * self.gain * np.exp(1j * self._oscillator(count))
        rx += self._dc + self._noise * gaussian(self._noise_rng, count)
        if far_end is not None:
            rx += far_end
        return self._convert(rx)

    def _oscillator(self, count: int) -> np.ndarray | float:
        if not self._phase_noise or not count:
            return self._phase
        walk = self._phase + np.cumsum(self._phase_noise * self._phase_rng.standard_normal(count))
        self._phase = float(walk[-1])
        return np.asarray(walk)

    def _convert(self, rx: np.ndarray) -> np.ndarray:
        if self._full_scale:
            parts = rx.view(float)
            np.clip(parts, -self._full_scale, self._full_scale, out=parts)
            if self._adc_bits:
                step = self._full_scale / 2 ** (self._adc_bits - 1)
                parts[:] = np.round(parts / step) * step
        return rx.astype(np.complex64)
