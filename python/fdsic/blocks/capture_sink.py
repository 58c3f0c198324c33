"""The block that records SigMF."""

from __future__ import annotations

import numpy as np
import pmt

from .. import checks
from ..captures.recorder import Recorder
from ..notices import log
from ..storage import PathLike
from . import tags
from .base import BUFFER, SAMPLE, WORK_DONE, Block
from .clock import Clock


class capture_sink(Block):
    """Samples -> a SigMF recording, with MCS tags as annotations and rx_time tags as gaps.

    The files can be read at any moment, so a killed flowgraph leaves a usable recording.
    If writing fails, the stream ends and `error` says why. `recording` is the capture so far.
    """

    def __init__(
        self,
        *,
        path: PathLike,
        sample_rate: float = 0.0,
        frequency: float = 0.0,
        silence: int = 0,
        overwrite: bool = False,
        tag_key: str = "mcs",
        buffer: int = BUFFER,
    ) -> None:
        self._key = tags.key(tag_key)
        self._clock = Clock(sample_rate)
        super().__init__([SAMPLE], [], buffer)
        self.recording = Recorder(
            path,
            sample_rate=self._clock.rate,
            frequency=checks.real("frequency", frequency, 0, 1e15),
            silence=checks.integer("silence", silence, 0, 2**48),
            overwrite=checks.flag("overwrite", overwrite),
        )
        self.error: Exception | None = None

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        x, recorder = input_items[0], self.recording
        found = self.tags(0, len(x))
        for offset, tag in found:
            value = tags.plain(tag.value)
            if pmt.eq(tag.key, self._key) and isinstance(value, (str, int)):
                recorder.label(offset, value)
        for offset, stamp in self._clock.stamps(found):
            if lost := self._clock.lost(recorder.length + offset, stamp):
                recorder.gap(offset, lost)
        recorder.sample_rate = recorder.sample_rate or self._clock.rate
        try:
            recorder.write(x)
        except (OSError, ValueError) as error:
            return self._fail(error)
        return len(x)

    def _fail(self, error: Exception) -> int:
        self.error = self.error or error
        log.warning("capture_sink stops: %s", error)
        return WORK_DONE

    def stop(self) -> bool:
        try:
            self.recording.finish()
        except (OSError, ValueError) as error:
            self._fail(error)
        return super().stop()
