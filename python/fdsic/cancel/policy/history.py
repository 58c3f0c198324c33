"""The recent past of both streams, from which pages are cut."""

from __future__ import annotations

import numpy as np

from ..kernels import HOP
from ..kernels.guard import LARGEST
from ..lag.ring import Label, Reference, Ring
from ..page import BEFORE, Page, powers
from ..tuning import HISTORY, STUDY


class History:
    """Time counts rx samples, lost ones included, and goes on when the lag changes.

    `raw` is rx as it came. `steady` is rx with the drift of gain and DC taken out, and with NaN
    where nothing may be learned.
    """

    def __init__(self, tx: Reference) -> None:
        self._tx = tx
        self.raw, self.steady = Ring(HISTORY), Ring(HISTORY)
        self.now = 0
        self.limit = LARGEST  # a tx power above this is taken for a glitch
        self.faint = 0.0  # and one below this is lost in the noise
        self._aligned = 0  # the time from which the present lag has held
        self._skew: int | None = None  # time less the index in tx

    @property
    def oldest(self) -> int:
        return max(self._aligned, self.now - HISTORY)

    def realign(self) -> None:
        """The lag is about to change, so the past no longer lines up with tx."""
        self._skew, self._aligned = None, self.now

    def seek(self, index: int) -> None:
        """The next sample lines up with tx[index]."""
        if self._skew is None or index + self._skew < self.now:
            self.realign()
            self._skew = self.now - index
        self.now = index + self._skew

    def sent(self, start: int, stop: int) -> np.ndarray:
        skew = self._skew or 0
        return self._tx.read(start - skew, stop - skew)

    def labels(self, start: int, stop: int) -> list[Label]:
        skew = self._skew or 0
        return self._tx.labels(start - skew, stop - skew, resuming=True)

    def page(self, start: int, stop: int, lead: int, raw: bool = False) -> Page | None:
        """The whole hops that end at `stop`, with `lead` more samples of tx."""
        start = max(start, self.oldest)
        start += (stop - start) % HOP
        if start >= stop:
            return None
        x = self.sent(start - BEFORE, stop + lead)
        with np.errstate(all="ignore"):
            parts = x.view(np.float32)
            if not 2 * float(np.maximum(parts.max(), -parts.min())) ** 2 <= self.limit:
                x[~(abs(x) <= self.limit**0.5)] = 0
        return Page(x, self._raw(start, stop) if raw else self.steady.read(start, stop))

    def lesson(self, start: int, stop: int, lead: int) -> Page | None:
        """A page for the transmitter stage: raw, since a followed gain hides some of the
        amplifier's compression, unless the drift would blur it."""
        if not (page := self.page(start, stop, lead, raw=True)) or page.level <= self.faint:
            return None
        steady = Page(page.tx, self.steady.read(stop - len(page), stop))
        a, b = (x - x.mean() for x in (page.rx, steady.rx))
        alike = abs(complex(np.vdot(a, b))) ** 2 / (powers(a, len(a)) * powers(b, len(b)))[0]
        return steady if alike < (1 - STUDY.blur) * len(a) ** 2 else page

    def _raw(self, start: int, stop: int) -> np.ndarray:
        rx = self.raw.read(start, stop)
        rx[np.isnan(self.steady.read(start, stop).real)] = np.nan
        return rx

    def undo_drift(self, start: int) -> None:
        """From `start` on, what looked like drift was a new channel."""
        start = max(start, self.oldest)
        self.steady.write(start, self._raw(start, self.now))
