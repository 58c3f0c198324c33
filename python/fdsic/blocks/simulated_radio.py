"""The block that stands in for a full-duplex USRP."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..sim import Radio, Streamer
from ..sim.streamer import Note
from ..sim.streams import Fifo
from . import tags
from .base import SAMPLE, Guarded, keep_alive

_CHUNK = 1 << 15


class simulated_radio(Guarded, gr.basic_block):
    """0: tx, and with `far_end` 1: the wanted signal -> 0: rx. Takes sim.Radio's keywords.

    A sample's echo comes out only after `latency` more have gone in, as through a driver's
    queues. So that many are still inside when a finite stream ends.
    """

    def __init__(
        self,
        *,
        far_end: bool = False,
        sample_rate: float = 1e6,
        frequency: float = 2.45e9,
        latency: int = 0,
        faults: Iterable[tuple[int, str, int]] = (),
        fault_rate: float = 0.0,
        gain_db: float = 0.0,
        seed: int = 0,
        **keywords: Any,
    ) -> None:
        self._rate = checks.positive("sample_rate", sample_rate)
        self._frequency = checks.positive("frequency", frequency)
        self._latency = checks.integer("latency", latency, 0, 1 << 24)
        self._streamer = Streamer(Radio(seed=seed, **keywords), faults, fault_rate, seed)
        self._lock = threading.Lock()
        self._queue = Fifo()
        self._notes: deque[Note] = deque()  # with offsets in the whole output
        self._made = 0
        self.set_gain_db(gain_db)
        inputs = [SAMPLE] * (1 + checks.flag("far_end", far_end))
        super().__init__("simulated_radio", inputs, [SAMPLE])
        keep_alive(self)
        self.set_min_output_buffer(0, 2 * _CHUNK)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(pmt.intern("async_msgs"))

    def set_gain_db(self, gain_db: float) -> None:
        """The transmit gain, relative to `interference_db`. Like a real one, it sends no tag."""
        self._streamer.radio.gain = 10 ** (checks.real("gain_db", gain_db, -200, 100) / 20)

    def set_frequency(self, frequency: float) -> None:
        """Retune: tags at once, and a new phase a little later."""
        self._frequency = checks.positive("frequency", frequency)
        self.inject("retune", 1000)

    def inject(self, kind: str, size: int = 0) -> None:
        """Cause one of sim.Streamer's faults now."""
        with self._lock:
            self._streamer.schedule(0, kind, size)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(len(self._queue) <= self._latency)] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out = output_items[0]
        count = min(*map(len, input_items), _CHUNK, self._latency + len(out) - len(self._queue))
        if count > 0:
            with self._lock:
                rx, notes = self._streamer.process(*(x[:count] for x in input_items))
            self._notes.extend(note._replace(offset=self._made + note.offset) for note in notes)
            self._queue.push(rx)
            self._made += len(rx)
            self.consume_each(count)
        first = self._made - len(self._queue)
        ready = max(min(len(self._queue) - self._latency, len(out)), 0)
        out[:ready] = self._queue.pop(ready)
        while self._notes and self._notes[0].offset < first + ready:
            self._announce(self._notes.popleft(), self.nitems_written(0) - first)
        return ready

    def _announce(self, note: Note, shift: int) -> None:
        time = tags.from_time(note.time, self._rate)
        if note.kind == "stamp":
            rate, frequency = pmt.from_double(self._rate), pmt.from_double(self._frequency)
            for key, value in (tags.RX_TIME, time), (tags.RX_RATE, rate), (tags.RX_FREQ, frequency):
                self.add_item_tag(0, note.offset + shift, key, value)
            return
        whole, fraction = tags.to_time(time)
        event = pmt.make_dict()
        for name, value in (
            ("event_code", pmt.list1(pmt.intern("underflow"))),
            ("time_spec", pmt.cons(pmt.from_long(whole), pmt.from_double(fraction))),
            ("channel", pmt.from_uint64(0)),
        ):
            event = pmt.dict_add(event, pmt.intern(name), value)
        message = pmt.cons(pmt.intern("uhd_async_msg"), event)
        self.message_port_pub(pmt.intern("async_msgs"), message)
