"""fdsic ota and fdsic record"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import storage
from ..captures.recorder import sigmf_paths
from ..sim.waveforms import WAVEFORMS
from . import options

if TYPE_CHECKING:
    from ..analysis.live import Link


def _add_radio(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("radio").add_argument
    add("--radio", required=True, choices=("uhd", "sim"), help="a USRP, or the simulated radio")
    add("--args", default="", help="UHD's device arguments, such as type=b200")
    add("--freq", "--frequency", type=float, metavar="HZ", help="required for uhd; no default")
    add("--rate", type=float, default=1e6, metavar="S/S", help="default 1e6")
    add("--tx-gain", type=float, default=0.0, metavar="DB", help="above the lowest (default 0)")
    add("--rx-gain", type=float, default=0.0, metavar="DB", help="above the lowest (default 0)")
    add("--tx-antenna", default="TX/RX", metavar="PORT", help="default TX/RX")
    add("--rx-antenna", default="RX2", metavar="PORT", help="default RX2")
    add = parser.add_argument_group("signal").add_argument
    add("--waveform", choices=WAVEFORMS, default="ofdm", help="default ofdm")
    add("--mcs", default="16qam", help="a name, or a schedule like qpsk:50000,64qam:80000")
    add("--amplitude", type=float, default=0.2, help="RMS, of a full scale of 1 (default 0.2)")
    add("--duration", type=float, default=5.0, metavar="S", help="default 5; 0 runs until Ctrl-C")
    add("--seed", type=int, default=0)
    options.add_json(parser)


def register(commands: Any) -> None:
    parser = options.command(commands, "ota", ota, "transmit, and cancel the interference live")
    _add_radio(parser)
    options.add_canceller(parser)
    parser.add_argument(
        "--save-model", type=Path, metavar="FILE", help="write the model at the end"
    )
    parser = options.command(commands, "record", record, "transmit, and record tx and rx as SigMF")
    _add_radio(parser)
    parser.add_argument("--out", required=True, metavar="NAME", help="writes NAME-tx and NAME-rx")
    parser.add_argument("--force", action="store_true", help="replace existing recordings")


def _link(a: argparse.Namespace) -> Link:
    if a.radio == "uhd" and a.freq is None:
        raise ValueError(
            "give --freq, a frequency in Hz that you may transmit on; it has no default"
        )
    from ..analysis.live import Link

    radio = {
        key: getattr(a, key) for key in ("args", "tx_gain", "rx_gain", "tx_antenna", "rx_antenna")
    }
    signal = {key: getattr(a, key) for key in ("waveform", "mcs", "amplitude", "seed")}
    return Link(a.radio, {**radio, "frequency": a.freq, "sample_rate": a.rate}, signal, a.duration)


def _noise_line(link: Link) -> str:
    floor = link.noise.power_db
    return "noise floor not measured" if floor is None else f"noise floor {floor:.1f} dB"


def ota(arguments: argparse.Namespace) -> int:
    keywords = options.canceller_keywords(arguments)
    if arguments.save_model:
        inputs = [keywords[key] for key in ("table", "model") if key in keywords]
        storage.check_output(arguments.save_model, inputs)
    from gnuradio import blocks, gr

    from ..blocks.si_canceller import si_canceller

    table = "single-carrier" if arguments.waveform == "single-carrier" else "ofdm"
    # No built-in table fits shaped pulses, so their labels are not read.
    tag_key = "mcs" if "table" in keywords or arguments.waveform != "pulse-shaped" else "none"
    canceller = si_canceller(**{"table": table, **keywords}, tag_key=tag_key)
    link = _link(arguments)
    link.graph.connect(link.tx, (canceller, 0), blocks.null_sink(gr.sizeof_gr_complex))
    link.graph.connect(link.rx, (canceller, 1))
    stream = sys.stderr if arguments.json else sys.stdout

    def tick() -> None:
        status = canceller.status()
        seconds = status.samples / link.sample_rate
        print(f"{seconds:7.1f} s  {status}, {_noise_line(link)}", file=stream, flush=True)

    link.run(lambda: canceller.status().samples, tick)
    tick()
    status = canceller.status()
    if arguments.json:
        options.print_json({**status._asdict(), "noise_power_db": link.noise.power_db})
    if status.delay is None:
        raise ValueError("no self-interference was found; check the wiring, then raise the gains")
    if arguments.save_model:
        canceller.save_model(arguments.save_model)
    return 0


def record(arguments: argparse.Namespace) -> None:
    stem = str(sigmf_paths(arguments.out)[0]).removesuffix(".sigmf-meta")
    names = [f"{stem}-tx", f"{stem}-rx"]
    for path in (path for name in names for path in sigmf_paths(name)):
        storage.check_output(path, overwrite=arguments.force)
    from ..blocks.capture_sink import capture_sink

    link = _link(arguments)
    facts: dict[str, Any] = {
        "sample_rate": link.sample_rate,
        "frequency": arguments.freq or 0.0,
        "silence": link.silence,
    }
    sinks = [capture_sink(path=name, overwrite=arguments.force, **facts) for name in names]
    link.graph.connect(link.tx, sinks[0])
    link.graph.connect(link.rx, sinks[1])

    def recorded() -> int:
        if error := sinks[0].error or sinks[1].error:
            raise error
        return min(sink.recording.length for sink in sinks)

    link.run(recorded, lambda: print(f"{recorded():,} samples", file=sys.stderr))
    if not recorded():
        raise ValueError("nothing was recorded")
    tx, rx = (str(sigmf_paths(name)[0]) for name in names)
    if arguments.json:
        options.print_json(
            {
                "tx": tx,
                "rx": rx,
                "samples": sinks[1].recording.length,
                "noise_power_db": link.noise.power_db,
            }
        )
    else:
        print(
            f"Recorded {sinks[1].recording.length:,} samples, {_noise_line(link)}. Replay them with"
        )
        print(f"  fdsic cancel --tx {tx} --rx {rx}")
