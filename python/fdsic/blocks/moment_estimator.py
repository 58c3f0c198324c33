"""The block that measures the transmit signal's moments."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..basis.tracker import MomentTracker
from . import tags
from .base import BUFFER
from .tagger import Tagger


class moment_estimator(Tagger):
    """tx -> tx, with each new estimate as an fdsic_moments tag and a `moments` message."""

    def __init__(
        self,
        *,
        order: int = 7,
        moment_samples: int = 0,
        moment_interval: int = 0,
        backend: str = "auto",
        buffer: int = BUFFER,
    ) -> None:
        self._tracker = MomentTracker(order, moment_samples, moment_interval, backend)
        super().__init__(tags.MOMENTS, buffer)
        self.message_port_register_out(pmt.intern("moments"))

    def _examine(self, x: np.ndarray) -> Iterator[tuple[int, Any]]:
        for estimate in self._tracker.feed(x):
            value = tags.from_moments(estimate.moments)
            self.publish("moments", value)
            yield estimate.at, value
