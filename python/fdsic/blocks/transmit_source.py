"""The block that makes a transmit signal."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..sim import Transmitter
from ..sim.waveforms import Schedule
from . import tags
from .base import SAMPLE, Block


class transmit_source(Block):
    """-> an endless signal with a tag where each MCS starts. Takes sim.Transmitter's keywords."""

    def __init__(self, *, tag_key: str = "mcs", **keywords: Any) -> None:
        self._key = tags.key(tag_key)
        self._transmitter = Transmitter(**keywords)
        self._lock = threading.Lock()
        super().__init__([], [SAMPLE], 1 << 16)

    def set_amplitude(self, amplitude: float) -> None:
        self._transmitter.amplitude = checks.real("amplitude", amplitude, 0, 1e9)

    def set_mcs(self, mcs: Schedule) -> None:
        with self._lock:
            self._transmitter.set_mcs(mcs)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        with self._lock:
            output_items[0][:], labels = self._transmitter.read(len(output_items[0]))
        for offset, name in labels:
            self.tag(offset, self._key, pmt.intern(name))
        return len(output_items[0])
