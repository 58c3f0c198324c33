"""A USRP that is not there. Every call is first checked against the installed gr-uhd's signatures.

No real device is ever constructed or searched for.
"""

import queue
import re
import time

import numpy as np
import pmt
from gnuradio import gr, uhd
from gnuradio.fdsic.blocks import tags
from gnuradio.fdsic.sim import Radio
from gnuradio.uhd import uhd_python

REAL = {"source": uhd_python.usrp_source, "sink": uhd_python.usrp_sink}
PLAIN = {"float": (int, float), "int": int, "bool": bool, "str": str}


def check_call(side, method, arguments):
    """Raise TypeError unless one of the method's real overloads takes these arguments."""
    documentation = getattr(REAL[side], method).__doc__
    for listed in re.findall(rf"{method}\(self: [\w.]+,? ?(.*)\) ->", documentation):
        parameters = re.findall(r"\w+: ([^,=]+?)( = [^,]+)?(?:,|$)", listed)
        required = sum(not default for _, default in parameters)
        kinds = [_kind(name) for name, _ in parameters]
        fits = all(map(isinstance, arguments, kinds))
        if required <= len(arguments) <= len(parameters) and fits:
            return
    raise TypeError(f"usrp_{side}.{method} does not take {arguments}:\n{documentation}")


def _kind(name):
    name = name.rpartition(".")[2].removeprefix("Supports")
    return PLAIN.get(name.lower()) or getattr(uhd_python, name, type(None))


class World:
    def __init__(self):
        self.calls = []
        self.air = queue.Queue(4)
        self.devices = []
        self.highest_frequency = 6e9

    def named(self, method):
        return [(side, *arguments) for side, name, *arguments in self.calls if name == method]


class Device(gr.sync_block):
    def __init__(self, world, side, *arguments):
        ports = ([np.complex64], []) if side == "sink" else ([], [np.complex64])
        super().__init__(side, *ports)
        self.world, self.side = world, side
        self.values = {"samp_rate": 1e6, "center_freq": 70e6}
        self.radio, self.waiting, self.began = Radio(), np.empty(0, "F"), None
        world.devices.append(self)
        self.record("__init__", arguments)
        if side == "sink":
            self.message_port_register_out(pmt.intern("async_msgs"))

    def record(self, method, arguments):
        check_call(self.side, method, arguments)
        self.world.calls.append((self.side, method, *arguments))

    def __getattr__(self, name):
        if not name.startswith(("set_", "get_")):
            return super().__getattr__(name)

        def call(*arguments):
            self.record(name, arguments)
            if name == "set_center_freq":
                arguments = (min(arguments[0], self.world.highest_frequency),)
            if name.startswith("set_"):
                self.values[name[4:]] = arguments[0]
            fixed = {"gain_range": uhd.meta_range(-5, 70, 1), "time_now": uhd.time_spec(12.25)}
            return {**fixed, **self.values}.get(name[4:])

        return call

    def work(self, input_items, output_items):
        try:
            return self.send(input_items[0]) if input_items else self.receive(output_items[0])
        except (queue.Empty, queue.Full):
            return 0

    def send(self, x):
        self.world.air.put(x[:16384].copy(), timeout=0.05)
        return len(x[:16384])

    def receive(self, out):
        if not len(self.waiting):
            self.waiting = self.radio.process(self.world.air.get(timeout=0.05))
        if self.began is None:
            self.began = time.monotonic()
            self.add_item_tag(0, 0, tags.RX_TIME, tags.from_time(12, 1))
            self.add_item_tag(0, 0, tags.RX_RATE, pmt.from_double(self.values["samp_rate"]))
        due = self.began + self.nitems_written(0) / self.values["samp_rate"]
        time.sleep(max(due - time.monotonic(), 0))
        count = min(len(out), len(self.waiting))
        out[:count], self.waiting = self.waiting[:count], self.waiting[count:]
        return count


WORLDS = []  # the scheduler crashes if a Python block is collected


def install(patch=setattr):
    world = World()
    WORLDS.append(world)
    for side in REAL:
        patch(uhd, f"usrp_{side}", lambda *a, side=side: Device(world, side, *a))
    return world
