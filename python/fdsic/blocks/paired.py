"""A block with tx and rx inputs that never holds up the transmitter.

One scheduler block would stop reading tx while it waited for rx. The radio's queue would then
run dry, or the graph would lock. So these are two: an intake that always drains tx into a deep
ring, and a worker that follows rx.
"""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..cancel.lag.follower import Follower
from ..notices import WarnOnce
from . import tags
from .base import SAMPLE, WORK_DONE, Block
from .clock import Clock

AHEAD = 1 << 21  # tx samples that may wait for their rx, beyond max_delay
BUFFER = 1 << 20  # for rx; tx gets a quarter, since there it delays the transmission
STATUS_INTERVAL = 1 << 17

_NAP = 0.05  # seconds; a thread in work() cannot be stopped, so it returns this often
_STALLED = 1.0  # with no tx for this long, and rx piling up, the transmitter has stopped
_LONGEST_WAIT = 5.0


class _Link:
    def __init__(self, follower: Follower) -> None:
        self.reference, self._history = follower.alignment.tx, follower.alignment.rx
        self.changed = threading.Condition()
        self.tx_done = self.rx_done = self._dropped = False

    def tidy_up(self, dropped: bool = False) -> None:
        """The blocks live for ever, but their rings need not once stopped and out of use."""
        self._dropped |= dropped
        if self._dropped and self.tx_done and self.rx_done:
            self.reference.clear()
            self._history.clear()

    def notify(self) -> None:
        with self.changed:
            self.changed.notify_all()

    def wait(self, ready: Callable[[], bool]) -> None:
        with self.changed:
            self.changed.wait_for(ready, _NAP)


class _Intake(Block):
    def __init__(
        self, link: _Link, key: Any, convert: Callable[[Any], object], buffer: int
    ) -> None:
        super().__init__([SAMPLE], [], buffer)
        self._link, self._key, self._convert = link, key, convert

    def start(self) -> bool:
        self._link.tx_done = False
        return super().start()

    def stop(self) -> bool:
        self._link.tx_done = True
        self._link.notify()
        self._link.tidy_up()
        return super().stop()

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        link, reference = self._link, self._link.reference
        wanted = min(len(input_items[0]), AHEAD // 4)
        link.wait(lambda: reference.room >= wanted or link.rx_done)
        if link.rx_done:
            return WORK_DONE
        x = input_items[0][: reference.room]
        found = self.tags(0, len(x))
        reference.push(
            x, [(at, self._convert(tag.value)) for at, tag in found if pmt.eq(tag.key, self._key)]
        )
        link.notify()
        return len(x)


class Worker(Block):
    """Runs a Follower on rx. Its last output carries the rx tags."""

    def __init__(
        self,
        follower: Follower,
        lock: threading.RLock,
        outputs: int,
        sample_rate: float,
        status_interval: int,
        buffer: int,
    ) -> None:
        self._interval = checks.integer("status_interval", status_interval, 0, 2**48)
        self._clock = Clock(sample_rate)
        super().__init__([SAMPLE], [SAMPLE] * outputs, buffer)
        self.link = _Link(follower)
        self.warn = WarnOnce()
        self._follower, self._lock = follower, lock
        self._stamped = -1  # the index of the last time tag acted on
        self._reported = 0
        self._most = 1 << 14  # samples in a call, which must not keep setters and stop() waiting
        self._waiting_since = self._heard_at = 0.0
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(pmt.intern("status"))

    def report(self) -> dict[str, Any]:
        """The fields of a status message."""
        raise NotImplementedError

    def start(self) -> bool:
        self.link.rx_done, self._waiting_since = False, 0.0
        return super().start()

    def stop(self) -> bool:
        self.link.rx_done = True
        self.link.notify()
        self.link.tidy_up()
        return super().stop()

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        began = time.monotonic()
        rx, link, follower = input_items[0][: self._most], self.link, self._follower
        found = self.tags(0, len(rx))
        finished, heard = link.tx_done, link.reference.end
        with self._lock:
            follower.ended |= finished
            done = self._run(rx, output_items[0], found)
            if self._interval and follower.samples >= self._reported + self._interval:
                self._reported = follower.samples - follower.samples % self._interval
                self.publish("status", tags.dictionary(self.report()))
        link.notify()
        if done:
            self._waiting_since = 0.0
            self._most = max(
                int(done * _NAP / (time.monotonic() - began + 1e-6)), self._most // 2, 4096
            )
            self.copy_tags(found, done, len(output_items) - 1)
        elif not finished:
            self._wait(len(rx), heard)
        return done

    def _run(self, rx: np.ndarray, out: np.ndarray, found: list[tuple[int, Any]]) -> int:
        follower, done = self._follower, 0
        for offset, stamp in self._clock.stamps(found):
            done += follower.run(rx[done:offset], out[done:offset])
            if done < offset:
                return done
            if follower.samples > self._stamped:
                self._stamped = follower.samples
                lost = self._clock.lost(follower.samples, stamp)
                if lost is None:
                    follower.alignment.suspect()
                elif lost:
                    follower.skip(lost)
        return done + follower.run(rx[done:], out[done:])

    def _wait(self, backlog: int, heard: int) -> None:
        link = self.link
        if not self._waiting_since:
            self._waiting_since = self._heard_at = time.monotonic()
        link.wait(lambda: link.reference.end > heard or link.tx_done)
        now = time.monotonic()
        if link.reference.end > heard:
            self._heard_at = now
        stalled = now - self._heard_at > _STALLED and backlog >= 1024
        if stalled or now - self._waiting_since > _LONGEST_WAIT:
            with self._lock:
                if not self._follower.waits_to_search:
                    self.warn("tx has stopped or is far behind; rx passes until they line up again")
                self._follower.give_up()
            self._waiting_since = 0.0


class Paired(gr.hier_block2):
    """Input 0 is tx and input 1 is rx; the outputs and the `status` port are the worker's."""

    def __init__(
        self, worker: Worker, tag_key: str, convert: Callable[[Any], object], buffer: int
    ) -> None:
        intake = _Intake(worker.link, tags.key(tag_key), convert, int(buffer) // 4)
        outputs = len(list(worker.out_sig()))
        size = gr.sizeof_gr_complex
        gr.hier_block2.__init__(
            self,
            type(self).__name__,
            gr.io_signature(2, 2, size),
            gr.io_signature(outputs, outputs, size),
        )
        weakref.finalize(self, worker.link.tidy_up, dropped=True)
        self.connect((self, 0), intake)
        self.connect((self, 1), worker)
        for port in range(outputs):
            self.connect((worker, port), (self, port))
        self.message_port_register_hier_out("status")
        self.msg_connect(worker, "status", self, "status")
