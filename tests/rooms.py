"""Simulated radios that the default canceller must bring to the noise floor."""

import numpy as np
from gnuradio.fdsic import Canceller
from gnuradio.fdsic.sim import Radio, Transmitter
from gnuradio.fdsic.sim.streams import gaussian

from signals import cancel, db, ofdm, power

NEAR = [(0, 0, 0), (1.6, -9, 0), (4.3, -20, 0)]
RADIO = {"amplifier": "rapp", "backoff_db": 9, "echoes": NEAR}
BURSTS = "16qam:2500,off:3000,qpsk:700,off:900,64qam:4000,off:5000"

# The transmitter's and the radio's keywords; the floor and the far end in dB of the
# interference; the far end's schedule.
ROOMS = {
    "plain": ({}, {}, -60, -40, "16qam"),
    "wide band": ({"waveform": "pulse-shaped"}, {"filter_edge": 0.4}, -60, -40, "16qam"),
    "full band": ({"oversampling": 1}, {"amplifier": "saleh", "backoff_db": 14}, -50, -30, "16qam"),
    "hard-driven": ({}, {"backoff_db": 5, "image_db": -27, "leak_db": -28}, -60, -40, "16qam"),
    "long room": ({}, {"echoes": [*NEAR, (33.3, -25, 0), (470.6, -36, 0)]}, -60, -40, "16qam"),
    "bursts": ({"mcs": BURSTS}, {}, -50, -30, "16qam"),
    "changing mcs": (
        {"waveform": "pulse-shaped", "mcs": "qpsk:1500,256qam:3000,16qam:2000"},
        {"backoff_db": 5},
        -50,
        -30,
        "16qam",
    ),
    "loud neighbour": ({}, {}, -50, 0, BURSTS),
}
MOVING = {
    name: ({}, {"echoes": [*NEAR, *echoes]}, -50, -30, "16qam")
    for name, echoes in {
        "walking": [(6.4, -25, -1e-6)],
        "driving": [(6.4, -25, -1e-5)],
        "crowd": [(6.4, -26, 8e-6), (10.7, -28, -3e-6), (2.9, -30, 1e-6)],
    }.items()
}
for name, offsets in {"two radios": (1e-3, 2), "far apart": (-0.01, -50)}.items():
    radio = dict(zip(("carrier_offset", "clock_offset_ppm"), offsets, strict=True))
    MOVING[name] = ({}, radio, -50, -30, "16qam")


def build(room, count, seed=0):
    """tx, its MCS labels, rx, the wanted signal and the noise."""
    source, radio, floor_db, wanted_db, schedule = room
    tx, labels = Transmitter(**source, seed=seed).read(count)
    leak = Radio(**{**RADIO, **radio}, noise_db=-300, adc_bits=0, seed=seed).process(tx)
    level = leak.std()
    wanted = ofdm(count, mcs=schedule, amplitude=level * 10 ** (wanted_db / 20), seed=seed + 100)
    noise = level * 10 ** (floor_db / 20) * gaussian(np.random.default_rng(seed), count)
    return tx, labels, leak + wanted + noise, wanted, noise


def over_floor(name, count, seed=0, **keywords):
    """What is left over the noise in the second half, in dB, and the canceller."""
    tx, labels, rx, wanted, noise = build({**ROOMS, **MOVING}[name], count, seed)
    canceller = Canceller(**keywords)
    left = cancel(tx, rx, labels, canceller=canceller) - wanted
    return db(power(left[count // 2 : -64]) / power(noise)), canceller
