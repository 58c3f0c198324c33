"""Writing SigMF: as it comes, so that it survives a kill, or whole or not at all."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import storage
from ..notices import WarnOnce
from .capture import Capture
from .sigmf_reader import DATA, META, VERSION

_MOST_MARKS = 50_000  # of each kind, which keeps the metadata within the readers' limit


def sigmf_paths(path: storage.PathLike) -> tuple[Path, Path]:
    """The metadata and data files of NAME, given with either ending or with none."""
    text = str(path)
    stem = text[: -len(META)] if text.lower().endswith((META, DATA)) else text
    if not Path(stem + "x").name[:-1]:
        raise ValueError(f"a recording needs a file name, not {text!r}")
    return Path(stem + META), Path(stem + DATA)


def metadata(capture: Capture, complete: bool = True) -> str:
    """The text of a .sigmf-meta file for a capture's samples, stored as cf32."""
    fields = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:recorder": "gr-fdsic",
        "core:extensions": [{"name": "fdsic", "version": f"{VERSION}.0.0", "optional": True}],
        "fdsic:version": VERSION,
        "fdsic:complete": complete,
    }
    if capture.sample_rate:
        fields["core:sample_rate"] = capture.sample_rate
    tuned = {"core:frequency": capture.frequency} if capture.frequency else {}
    segments, lost = [], 0
    for index, more in [(0, 0), *capture.gaps]:
        lost += more
        segments.append({"core:sample_start": index, "core:global_index": index + lost, **tuned})
    notes: list[dict[str, Any]] = []
    if silence := min(capture.silence, capture.length) if complete else capture.silence:
        span = {"core:sample_start": 0, "core:sample_count": silence}
        notes.append({**span, "core:label": "transmitter silent", "fdsic:silence": True})
    ends = [index for index, _ in capture.labels[1:]] + [capture.length]
    for (index, mcs), end in zip(capture.labels, ends, strict=False):
        span = {"core:sample_start": index, "core:sample_count": max(end - index, 0)}
        notes.append({**span, "core:label": str(mcs)[:40], "fdsic:mcs": mcs})
    return json.dumps({"global": fields, "captures": segments, "annotations": notes}, indent=1)


class Recorder(Capture):
    """Appends samples, and keeps valid metadata beside them. Files appear with the first."""

    def __init__(
        self,
        path: storage.PathLike,
        *,
        sample_rate: float = 0.0,
        frequency: float = 0.0,
        silence: int = 0,
        overwrite: bool = False,
    ) -> None:
        super().__init__(0)
        self.sample_rate, self.frequency, self.silence = sample_rate, frequency, silence
        self._meta, self._data = sigmf_paths(path)
        self.name = str(self._meta)
        for target in self._meta, self._data:
            storage.check_output(target, overwrite=overwrite)
        self._mode = "wb" if overwrite else "xb"
        self._stale, self._next_save = True, 0.0
        self._warn = WarnOnce()

    def label(self, offset: int, mcs: str | int) -> None:
        """Note an MCS that starts at `offset` in the next samples."""
        if not self.labels or self.labels[-1][1] != mcs:
            self._mark(self.labels, offset, mcs)

    def gap(self, offset: int, lost: int) -> None:
        self._mark(self.gaps, offset, lost)

    def _mark(self, marks: list[Any], offset: int, value: object) -> None:
        if len(marks) < _MOST_MARKS:
            marks.append((self.length + offset, value))
            self._stale = True
        else:
            self._warn(f"{self._meta} is full: later MCS changes or gaps are not noted")

    def write(self, x: np.ndarray) -> None:
        with open(self._data, self._mode) as file:
            self._mode = "ab"
            self.length += len(x)
            if self._stale and (began := time.monotonic()) >= self._next_save:
                self._save(complete=False)
                self._next_save = began + max(0.2, 20 * (time.monotonic() - began))
            file.write(x.astype("<c8", copy=False).data)

    def read_into(self, start: int, out: np.ndarray) -> None:
        out[:] = np.fromfile(self._data, "<c8", len(out), offset=8 * start)

    def _save(self, complete: bool) -> None:
        storage.write_text(self._meta, metadata(self, complete))
        self._stale = complete

    def finish(self) -> None:
        """Bring the metadata up to date. Writing may go on afterwards."""
        if self.length:
            self._save(complete=self._data.stat().st_size == 8 * self.length)
            self._next_save = 0.0
