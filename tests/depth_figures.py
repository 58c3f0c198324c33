"""Prints the depth figures of docs/results.md: ./run python tests/depth_figures.py"""

import os
from pathlib import Path

import numpy as np
from gnuradio.fdsic.captures import open_capture
from gnuradio.fdsic.sim import Radio

from signals import NOISE_DB, cancel, db, depth, ofdm, power


def measured(folder):
    file = next((folder / "fd-testbed").glob("*.mat"))
    names = "txSamples", "analogResidual", "noiseSamples"
    tx, rx, noise = (open_capture(f"{file}:{name}").read() for name in names)
    for keywords in {}, {"half_sample": True}, {"engine": "lms", "taps": 13}:
        row = [depth(rx, cancel(tx, rx, **keywords))]
        for level in 10, 100:
            signals = (
                ofdm(len(rx), amplitude=np.sqrt(level * noise.var()), seed=s) for s in range(10)
            )
            row.append(np.mean([depth(rx, cancel(tx, rx + w, **keywords) - w) for w in signals]))
        print("fd-testbed", keywords, np.round(row, 1))
    print(
        "fd-testbed, samples 500 to 1000", round(depth(rx, cancel(tx, rx, delay=7), 500, 1000), 1)
    )
    for name in "dpa", "apa":
        paths = (folder / f"pa-{name}-200mhz/train_{side}.csv" for side in ("input", "output"))
        tx, rx = (open_capture(path).read() for path in paths)
        wanted = ofdm(len(rx), amplitude=0.1 * rx.std(), oversampling=4)
        row = [depth(rx, cancel(tx, rx + w, taps=21) - w) for w in (0, wanted)]
        print(name, np.round(row, 1))


def evm_loss(burst=0, signal=None, **radio):
    count = 400_000
    tx = ofdm(count, **signal or {})
    level = 10 ** ((NOISE_DB + 20) / 20)
    far = ofdm(count, **signal or {"waveform": "single-carrier"}, amplitude=level, seed=3)
    on = np.arange(count) // burst % 2 == 1 if burst else np.ones(count, bool)
    out = cancel(tx, Radio(noise_db=NOISE_DB, **radio).process(tx, far * on)) - far
    return round(db(power(out[on & (np.arange(count) >= count // 2)])) - NOISE_DB, 2)


def recovery(change):
    """The most samples, over ten places, until 500 in a row are within 3 dB of before."""
    tx, times = ofdm(130_000), []
    for at in range(100_000, 101_000, 100):
        radio = Radio(noise_db=NOISE_DB, seed=at)
        before = radio.process(tx[:at])
        getattr(radio, change)()
        out = cancel(tx, np.append(before, radio.process(tx[at:])))
        settled = power(out[at - 10_000 : at])
        times.append(
            next(n for n in range(0, 25_000, 100) if power(out[at + n :][:500]) < 2 * settled)
        )
    return max(times)


if __name__ == "__main__":
    if os.getenv("FDSIC_CAPTURES"):
        measured(Path(os.environ["FDSIC_CAPTURES"]))
    print("EVM loss: steady", evm_loss(), "bursts", evm_loss(7000))
    print("image -30 dB", evm_loss(image_db=-30), "doppler 1e-6", evm_loss(doppler=1e-6))
    print("12 times oversampled", evm_loss(signal={"waveform": "pulse-shaped", "oversampling": 12}))
    print("recovery: channel", recovery("set_channel"), "phase", recovery("retune"))
