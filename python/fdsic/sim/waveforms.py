"""Transmit signals that follow an MCS schedule."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..constellations import CONSTELLATIONS, constellation
from .streams import Fifo, Fir, gaussian

WAVEFORMS = ("single-carrier", "pulse-shaped", "ofdm")
SYMBOLS = (*CONSTELLATIONS, "4qam", "gaussian", "uniform", "mixture", "off")
OFDM_SIZE, OFDM_PREFIX = 256, 16

Schedule = str | Sequence[tuple[str, int]]


def symbols(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Symbols as the paper scales them: uniform on [-1, 1], Gaussian plus 4QAM for "mixture"."""
    if name == "off":
        return np.zeros(count, complex)
    if name == "gaussian":
        return gaussian(rng, count)
    if name == "uniform":
        return rng.uniform(-1, 1, count).astype(complex)
    if name == "mixture":
        return np.asarray(gaussian(rng, count) + symbols("qpsk", count, rng))
    return np.asarray(rng.choice(constellation(name), count))


def root_raised_cosine(oversampling: int, rolloff: float = 0.25, span: int = 16) -> np.ndarray:
    """A pulse that keeps the symbols' power, from its spectrum; `span` symbols long."""
    size = 64 * span * oversampling
    frequency = abs(np.fft.fftfreq(size, 1 / oversampling))
    edge = np.clip((frequency - (1 - rolloff) / 2) / rolloff, 0, 1)
    half = span * oversampling // 2
    pulse = np.roll(np.fft.ifft(np.cos(np.pi / 2 * edge)).real, half)[: 2 * half + 1]
    return np.asarray(pulse * np.sqrt(oversampling / (pulse @ pulse)))


def parse_schedule(mcs: Schedule) -> list[tuple[str, int]]:
    """Read "16qam", "qpsk:5000,64qam:8000" or a list of (name, samples)."""
    try:
        if isinstance(mcs, str):
            parts = [part.strip().partition(":") for part in mcs.split(",")]
            pairs = [(name, float(count or 1 << 16)) for name, _, count in parts]
        else:
            pairs = [(name, float(count)) for name, count in mcs]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError(f'mcs must be a name or a schedule like "qpsk:5000,64qam:8000": {mcs!r}')
    return [
        (
            checks.choice("mcs", str(name).lower(), SYMBOLS),
            checks.integer("a duration in the schedule", count, 1, 2**48),
        )
        for name, count in pairs
    ]


class Transmitter:
    """An endless seeded signal that cycles through its schedule.

    `amplitude` is the RMS of a unit-power constellation. A segment is rounded up to whole
    symbols. `oversampling` is samples per symbol, or for OFDM the sample rate over the
    occupied band; plain single-carrier ignores it. `silence` zeros come first, once.
    """

    _BATCH = 8192

    def __init__(
        self,
        *,
        waveform: str = "ofdm",
        mcs: Schedule = "16qam",
        amplitude: float = 0.2,
        oversampling: int = 2,
        silence: int = 0,
        seed: int = 0,
    ) -> None:
        self._waveform = checks.choice("waveform", waveform, WAVEFORMS)
        self._schedule = itertools.cycle(parse_schedule(mcs))
        self.amplitude = checks.real("amplitude", amplitude, 0, 1e9)
        self._oversampling = checks.integer("oversampling", oversampling, 1, 64)
        if waveform == "pulse-shaped":
            checks.integer("oversampling of a pulse-shaped signal", oversampling, 2, 64)
            self._pulse = Fir(root_raised_cosine(self._oversampling))
        self._rng = np.random.default_rng(checks.integer("seed", seed, 0, 2**53))
        self._ready = Fifo()
        self._labels: list[tuple[int, str]] = []
        self._position = 0
        self._name, self._left = "off", checks.integer("silence", silence, 0, 2**48)

    def set_mcs(self, mcs: Schedule) -> None:
        """Follow a new schedule, from the next batch of symbols on."""
        self._schedule, self._left = itertools.cycle(parse_schedule(mcs)), 0

    def read(self, count: int) -> tuple[np.ndarray, list[tuple[int, str]]]:
        """The next samples, and (offset, MCS) for each segment that starts among them."""
        made, batches = len(self._ready), []
        while made < count:
            if self._left <= 0:
                self._name, self._left = next(self._schedule)
                if self._name != "off":
                    self._labels.append((self._position + made, self._name))
            batches.append(self._modulate(min(self._left, self._BATCH)))
            self._left -= len(batches[-1])
            made += len(batches[-1])
        if batches:
            self._ready.push(np.concatenate(batches))
        start, self._position = self._position, self._position + count
        labels = [(at - start, name) for at, name in self._labels if at < self._position]
        del self._labels[: len(labels)]
        return self._ready.pop(count) * np.float32(self.amplitude), labels

    def _modulate(self, count: int) -> np.ndarray:
        """At least `count` samples of the current MCS."""
        if self._waveform == "single-carrier" or (self._waveform, self._name) == ("ofdm", "off"):
            return symbols(self._name, count, self._rng)
        if self._waveform == "pulse-shaped":
            train = np.zeros((-(-count // self._oversampling), self._oversampling), complex)
            train[:, 0] = symbols(self._name, len(train), self._rng)
            return self._pulse(train.ravel())
        frames = -(-count // (OFDM_SIZE + OFDM_PREFIX))
        used = OFDM_SIZE // self._oversampling
        grid = np.zeros((frames, OFDM_SIZE), complex)
        data = symbols(self._name, frames * used, self._rng)
        grid[:, np.arange(used) - used // 2] = data.reshape(frames, used)
        body = np.fft.ifft(grid) * (OFDM_SIZE / np.sqrt(used))
        return np.hstack([body[:, -OFDM_PREFIX:], body]).ravel()
