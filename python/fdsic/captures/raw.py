"""Headerless interleaved I/Q, and the byte ranges that other formats keep theirs in."""

from __future__ import annotations

import os
import weakref
from bisect import bisect_right
from itertools import accumulate
from pathlib import Path
from typing import IO

import numpy as np

from .capture import Capture, scale_into

# The type of I and of Q, by extension or format name.
TYPES = {
    **dict.fromkeys(["cf32", "fc32", "cfile"], "<f4"),
    **dict.fromkeys(["cf64", "fc64"], "<f8"),
    **dict.fromkeys(["sc16", "ci16", "cs16"], "<i2"),
    **dict.fromkeys(["sc8", "ci8", "cs8"], "i1"),
    "cu8": "u1",
}


class RawCapture(Capture):
    """Reads on demand from `runs` of (byte offset, samples), so memory does not grow."""

    def __init__(
        self,
        file: IO[bytes],
        part: np.dtype,
        runs: list[tuple[int, int]],
        channel: int = 0,
        channels: int = 1,
    ) -> None:
        self._starts = list(accumulate((count for _, count in runs), initial=0))
        super().__init__(self._starts[-1])
        self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        self._part, self._runs, self._channel, self._channels = part, runs, channel, channels

    def read_into(self, start: int, out: np.ndarray) -> None:
        size = 2 * self._part.itemsize * self._channels
        while len(out):
            run = bisect_right(self._starts, start) - 1
            count = min(len(out), self._starts[run + 1] - start, max((1 << 22) // size, 1))
            direct = self._part == np.float32 and self._channels == 1
            parts = out[:count] if direct else np.empty((count, self._channels, 2), self._part)
            offset = self._runs[run][0] + (start - self._starts[run]) * size
            if (
                os.preadv(self._descriptor, [parts.reshape(-1).view(np.uint8).data], offset)
                != parts.nbytes
            ):
                raise ValueError(f"{self.name} became shorter while it was being read")
            if not direct:
                scale_into(parts[:, self._channel], out[:count])
            start, out = start + count, out[count:]


def open_raw(path: Path, kind: str) -> Capture:
    part = np.dtype(TYPES[kind])
    count, extra = divmod(path.stat().st_size, 2 * part.itemsize)
    if extra:
        raise ValueError(
            f"{path} is cut short or is not {kind}: its size is no multiple of"
            f" {2 * part.itemsize} bytes"
        )
    with open(path, "rb") as file:
        return RawCapture(file, part, [(0, count)])


def _plausible(values: np.ndarray) -> bool:
    """Whether these look like samples: other bytes read as floats span a huge range."""
    with np.errstate(invalid="ignore"):
        size = abs(values[values != 0].astype(float))
        usual = size[(size > 1e-12) & (size < 1e9)]
    if len(usual) < max(0.995 * len(size), 16):
        return False
    low, high = np.percentile(usual, [25, 75])
    return bool(high < 1e6 * low)


def guess_type(path: Path) -> str:
    """cf32 or sc16, when the content leaves no doubt."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        starts = range(0, size, max(size // 32 // 16 * 16, 4096))
        data = b"".join(os.pread(file.fileno(), 4096, start) for start in starts)
    data = data[: len(data) // 16 * 16]
    floats = np.frombuffer(data, "<f4")
    # Doubles pass for floats in every other word, where they all look alike.
    if _plausible(floats[1::2]) and _plausible(floats[::2]) and size % 8 == 0:
        return "cf32"
    signed = np.frombuffer(data, "i1").reshape(-1, 8)
    live = signed[signed.any(axis=1)].astype(float)
    if len(live) >= 32 and not _plausible(floats[1::2]):
        # In 16-bit samples the high bytes are alike, and vary much less than the low ones.
        low, high = live[:, ::2].std(axis=0), live[:, 1::2].std(axis=0)
        if low.min() > 1.3 * high.max() and np.allclose(high[:2], high[2:], rtol=0.3, atol=0.1):
            return "sc16"
    raise ValueError(
        f"cannot tell the sample format of {path} from its content; give it with --format"
        " (GNU Radio's File Sink writes cf32, UHD's examples sc16)"
    )
