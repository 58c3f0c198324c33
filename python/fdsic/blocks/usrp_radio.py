"""A USRP's transmitter and receiver as one block, set up for full duplex."""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .. import checks
from ..notices import log

START_DELAY = 0.5  # seconds from arm() to the first sample


def _check_frequency(frequency: object) -> float:
    try:
        return checks.positive("frequency", frequency)
    except ValueError:
        raise ValueError(
            f"set a frequency in Hz that you may transmit on; there is no default, and"
            f" {frequency!r} is not one"
        ) from None


def _set_gain(device: Any, name: str, gain: float) -> None:
    limits = device.get_gain_range(0)
    above = checks.real(name, gain, 0, limits.stop() - limits.start())
    device.set_gain(limits.start() + above, 0)


class usrp_radio(gr.hier_block2):
    """0: tx -> 0: rx. Gains are dB above the lowest. Call `arm` just before starting.

    `source` and `sink` are gr-uhd's blocks, for settings that this one lacks.
    """

    def __init__(
        self,
        *,
        frequency: float | None = None,
        args: str = "",
        sample_rate: float = 1e6,
        tx_gain: float = 0.0,
        rx_gain: float = 0.0,
        tx_antenna: str = "TX/RX",
        rx_antenna: str = "RX2",
    ) -> None:
        frequency = _check_frequency(frequency)
        sample_rate = checks.positive("sample_rate", sample_rate)
        for name, gain in ("tx_gain", tx_gain), ("rx_gain", rx_gain):
            checks.real(name, gain, 0, 200)
        from gnuradio import uhd

        self._uhd = uhd
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        self.source = uhd.usrp_source(args, stream)
        self.sink = uhd.usrp_sink(args, stream, "")
        self.set_tx_gain(0)
        for device, antenna in (self.source, rx_antenna), (self.sink, tx_antenna):
            device.set_samp_rate(sample_rate)
            if antenna:
                device.set_antenna(antenna, 0)
        self.sample_rate = float(self.source.get_samp_rate())
        if abs(self.sink.get_samp_rate() / self.sample_rate - 1) > 1e-9:
            raise ValueError(
                f"the USRP sends at {self.sink.get_samp_rate():g} S/s but receives at"
                f" {self.sample_rate:g}; choose a rate that divides its master clock"
            )
        # These corrections keep moving, and the canceller would have to chase them.
        for correction in self.source.set_auto_dc_offset, self.source.set_auto_iq_balance:
            try:
                correction(False, 0)
            except RuntimeError as error:
                log.info("this USRP has no such automatic correction: %s", error)
        self.set_frequency(frequency)
        self.set_rx_gain(rx_gain)
        self.set_tx_gain(tx_gain)

        port = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "usrp_radio", port, port)
        self.connect(self, self.sink)
        self.connect(self.source, self)
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(self.sink, "async_msgs", self, "async_msgs")

    def arm(self) -> None:
        """Have both streams start at one device time. It holds for the next start only."""
        start = self.source.get_time_now(0) + self._uhd.time_spec(START_DELAY)
        self.source.set_start_time(start)
        self.sink.set_start_time(start)

    def set_frequency(self, frequency: float) -> None:
        """Tune both sides. The receiver goes first, to find a frequency that is out of range."""
        frequency = _check_frequency(frequency)
        for device in self.source, self.sink:
            before = device.get_center_freq(0)
            device.set_center_freq(frequency, 0)
            if abs((reached := device.get_center_freq(0)) - frequency) > 1e3:
                device.set_center_freq(before, 0)
                self.source.set_center_freq(self.sink.get_center_freq(0), 0)
                raise ValueError(f"this USRP tunes to {reached:g} Hz when asked for {frequency:g}")

    def set_tx_gain(self, gain: float) -> None:
        _set_gain(self.sink, "tx_gain", gain)

    def set_rx_gain(self, gain: float) -> None:
        _set_gain(self.source, "rx_gain", gain)
