"""Keeping two streams aligned: when to search, over what, and what to make of the result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import checks
from .ring import Reference, Ring
from .search import Placement, find_peak, tidy, usual_lead

DEFAULT_MAX_DELAY = 1 << 19
MAX_DELAY = 1 << 24
NEVER = 1 << 62

_STEP = 256  # the first search is after this many samples, and rx power is watched in such steps
_NEAR = 4096  # lags this close to the present one are tried first
_SURE = 4096  # samples that settle the place of the taps
_LONGEST = 1 << 16  # samples in a search
_LONGEST_WAIT = 1 << 21


class Move(NamedTuple):
    """A new delay, found on rx[start:stop]. `same_channel` if known weights still fit."""

    delay: int
    start: int
    stop: int
    same_channel: bool


class _Lock(NamedTuple):
    lag: int
    start: int
    stop: int
    share: float


def check_delay(delay: object, limit: int = MAX_DELAY) -> int | None:
    """A first tap's lag, or None for "auto"."""
    if isinstance(delay, str) and delay == "auto":
        return None
    return checks.integer('delay, unless "auto",', delay, -limit, limit)


class Alignment:
    """Searches in campaigns: on ever more samples, from a suspicion until the lag is certain.

    Time counts received samples, lost ones included. Every decision falls at a fixed time and
    reads tx only up to `frontier`, so nothing depends on how the streams are cut. A lag beyond
    the frontier is found later, when the campaign's first samples come within reach.
    """

    def __init__(self, taps: int, delay: object, max_delay: object, ahead: int) -> None:
        fixed = check_delay(delay)
        self.max_delay = max(checks.integer("max_delay", max_delay, 0, MAX_DELAY), abs(fixed or 0))
        self.taps = taps
        self._history = self.max_delay + _LONGEST + 2 * _NEAR
        self.tx = Reference(self._history + self.max_delay + ahead)
        self.rx = Ring(self.max_delay + 4 * _LONGEST)
        self.time = 0
        self.delay: int | None = None
        self.lag = 0  # of the peak
        self.set_delay(delay)

    def set_delay(self, delay: object) -> None:
        """Fix the delay, or with "auto" search for it."""
        fixed = check_delay(delay, self.max_delay)
        self.automatic = fixed is None
        self.locked = not self.automatic
        self.due = NEVER  # the time of the next search
        self._start: int | None = None  # of the campaign, if one is on
        self._again = False
        self._rested = 0
        self._loudest = 0.0
        if fixed is None:
            self._begin(self.time)
        else:
            self.delay = self.lag = fixed

    def _begin(self, start: int) -> None:
        self._start = self._watched = start
        self.due = start + _STEP

    @property
    def searching(self) -> bool:
        return self._start is not None

    def skip(self, lost: int) -> None:
        """Move on over lost samples. A long gap leaves a campaign little to work with."""
        self.time += lost
        if self._start is not None and 2 * lost > self.time - self._start:
            self._begin(self.time)

    def suspect(self) -> None:
        """Check the lag soon."""
        if self.searching:
            self._again = True
        elif self.automatic:
            self._begin(max(self.time, self._rested))

    @property
    def frontier(self) -> int:
        """The tx samples that a search at this time needs."""
        delay = self.delay or 0
        return self.time - (delay if delay < 0 else max(delay - _NEAR, 0))

    def release(self) -> None:
        """Make room in the reference."""
        self.tx.release(min(self.frontier, self.tx.end) - self._history)

    def admit(self, rx: np.ndarray) -> int:
        """Note the samples from `time` on; return how many of them come before a search."""
        if self._start is None:
            return len(rx)
        rx = rx[: min(self.due - self.time, _LONGEST)]
        if self.time + len(rx) > self._start:
            self.rx.write(self.time, rx)
            self._watch()
        return min(len(rx), self.due - self.time)

    def _watch(self) -> None:
        """Start again when rx grows louder than ever: the interference may have just come."""
        assert self._start is not None
        self._watched = first = max(self._watched, self.rx.end - 2 * _LONGEST)
        count = (self.rx.end - first) // _STEP
        if count < 1:
            return
        with np.errstate(all="ignore"):
            steps = self.rx.read(first, first + count * _STEP).reshape(count, _STEP)
            # Two halves, so that one impulse does not count.
            powers = np.nan_to_num(steps.reshape(count, 2, -1).var(axis=2).min(axis=1), posinf=0)
        loudest = np.maximum.accumulate(np.append(self._loudest, powers))
        rises = np.flatnonzero(powers > 4 * loudest[:-1])
        rises = rises[first + rises * _STEP > self._start]
        seen = int(rises[0]) + 1 if len(rises) else count
        self._loudest, self._watched = float(loudest[seen]), first + seen * _STEP
        if len(rises):
            self._start, self.due = self._watched - _STEP, max(self._watched, self.time)

    def search(self, weights: np.ndarray | None = None) -> Move | None:
        """Make the search that is due. With linear `weights`, put the taps where those fit."""
        assert self._start is not None
        self.release()
        start, age = self._start, self.time - self._start
        self.due = self.time + min(max(age // 2, _STEP), _LONGEST_WAIT)
        lock = self._find(max(start, self.time - _LONGEST))
        if lock is None:
            if self.locked and age >= _SURE and self._transmitting(max(start, self.time - _SURE)):
                self.locked = False
            elif self.locked and age >= _LONGEST:
                self._finish()
            return None
        move, explained = self._place(lock, weights)
        if move:
            self.delay, self._again = move.delay, False
        self.lag, self.locked = lock.lag, self.delay is not None
        sure = max(_SURE, 32 * self.taps)
        if age >= (sure if explained > 0.5 else _LONGEST):
            self._finish()
        elif explained > 0.5:
            self.due = start + sure
        return move

    def _finish(self) -> None:
        self._start, self.due, self._loudest = None, NEVER, 0.0
        self._rested = self.time + _SURE
        if self._again:
            self._again = False
            self.suspect()

    def _transmitting(self, start: int) -> bool:
        """Whether tx is busy enough, at the present lag, that a search should have found it."""
        sent = abs(tidy(self.tx.read(start - self.lag, self.time - max(self.lag, 0))))
        return bool(np.count_nonzero(sent > 0.1) > len(sent) // 4) or self.tx.end < self.frontier

    def _find(self, start: int) -> _Lock | None:
        assert self._start is not None
        stop, top = self.time, min(self.frontier, self.tx.end)
        bottom = max(self.tx.floor, top - self._history)
        near = start - self.lag - _NEAR, stop - self.lag + _NEAR
        tries = [(start, stop, max(near[0], bottom), min(near[1], top))]
        if near[0] > bottom or near[1] < top:
            tries.append((start, stop, bottom, top))
        oldest = max(self._start, stop - self.max_delay - _LONGEST)
        length = min((stop - oldest) // 3, _LONGEST)
        if length >= _STEP // 2:
            tries.append((oldest, oldest + length, max(bottom, top - (stop - oldest)), top))
        found = []
        for first, last, low, high in tries:
            if lock := self._correlate(first, last, low, high):
                found.append(lock)
                if lock.share > 0.2:
                    break
        return max(found, key=lambda lock: lock.share, default=None)

    def _correlate(self, start: int, stop: int, low: int, high: int) -> _Lock | None:
        """Look for rx[start:stop] in tx[low:high], allowing it to overhang both ends."""
        length = stop - start
        rx = tidy(self.rx.read(start, stop), centre=True)
        tx = tidy(self.tx.read(low, high))
        before, after = length * 3 // 4 * (low <= 0), length * 3 // 4
        if stop == self.time:  # newer tx than this is for a later search, on older rx
            after = min(length // 4, 64)
        peak = find_peak(np.pad(tx, (before, after)), rx, start - self.lag - low + before)
        if peak is None:
            return None
        lag = start - (low - before + peak.start)
        if abs(lag - self.lag) > self.max_delay + self.taps and self.tx.end >= self.frontier:
            return None
        return _Lock(lag, start, min(stop, high + lag), peak.share)

    def _place(self, lock: _Lock, weights: np.ndarray | None) -> tuple[Move | None, float]:
        """The move that this lock calls for, if any, and the share of rx that taps explain."""
        lag, taps = lock.lag, self.taps
        stop = min(lock.stop, min(self.frontier, self.tx.end) + lag - taps + 1)
        start = max(lock.start, stop - max(_SURE, 32 * taps))
        rx = tidy(self.rx.read(start, stop), centre=True)
        present = -1 if self.delay is None else lag - self.delay
        same_channel = False
        if np.count_nonzero(rx) < 6 * taps:
            lead, explained = present if 0 <= present < taps else usual_lead(taps), lock.share
            if weights is not None:
                return None, 0.0
        else:
            tx = tidy(self.tx.read(start - lag - taps + 1, stop - lag + taps - 1))
            fits = Placement(tx, rx, taps)
            lead, explained = fits.best(), 1 - float(fits.left.min())
            if fits.suits(present, slack=2):
                lead = present
            elif lead > lag and fits.suits(lag):
                lead = lag  # no taps in the future, so no latency
            if weights is not None:
                matched, left = fits.match(weights)
                same_channel = 1 - left > 0.9 * explained
                lead = matched if same_channel else lead
        if lead == present:
            return None, explained
        return Move(lag - lead, start, max(stop, start), same_channel), explained
