import numpy as np
import pmt
import pytest
from gnuradio import blocks, fdsic, gr
from gnuradio.fdsic.sim import Radio, Streamer, Transmitter, rapp, saleh
from gnuradio.fdsic.sim.streamer import FAULTS

import graphs
from signals import db, ofdm, power

IDEAL = {
    "amplifier": "linear",
    "noise_db": -300,
    "image_db": -300,
    "dc": 0,
    "adc_bits": 0,
    "channel": [1],
}


def test_amplifier_curves():
    assert saleh(np.array([2j])) == pytest.approx(6j / 1.36)
    assert rapp(np.array([1e-3, 3, 1e3])) == pytest.approx([1e-3, 3 * 2**-0.25, 3])


@pytest.mark.parametrize(
    ("waveform", "mcs", "mean_power", "kurtosis"),
    [
        ("single-carrier", "16qam", 1, 1.32),
        ("single-carrier", "uniform", 1 / 3, 1.8),
        ("single-carrier", "mixture", 2, 1.75),
        ("pulse-shaped", "gaussian", 1, 2),
        ("ofdm", "qpsk", 1, 2),
    ],
)
def test_waveforms_have_their_moments(waveform, mcs, mean_power, kurtosis):
    x = ofdm(200_000, waveform=waveform, mcs=mcs, amplitude=1)
    assert (power(x), power(x**2) / power(x) ** 2) == pytest.approx(
        (mean_power, kurtosis), rel=0.03
    )


def test_the_schedule_repeats_after_the_silence():
    x, labels = Transmitter(waveform="single-carrier", mcs="bpsk:10,8psk:5", silence=7).read(30)
    assert labels == [(7, "bpsk"), (17, "8psk"), (22, "bpsk")]
    assert np.flatnonzero(x)[0] == 7


def test_fractional_delay_image_and_converter():
    tone = 0.2 * np.exp(0.5j * np.arange(2000))
    late, early = (Radio(**IDEAL, delay=d).process(tone)[100:] for d in (20.25, 20))
    assert late / early == pytest.approx(np.exp(-0.125j), abs=2e-3)
    rx = Radio(**{**IDEAL, "image_db": -30}).process(tone)
    assert db(abs(np.vdot(tone.conj(), rx) / np.vdot(tone, rx)) ** 2) == pytest.approx(-30, abs=1)
    coarse = Radio(**{**IDEAL, "adc_bits": 3}, full_scale=0.08).process(tone)
    assert np.unique(coarse.real) == pytest.approx(np.arange(-4, 5) * 0.02)


def test_a_faulty_stream_does_not_depend_on_chunks():
    faults = [(1000 * n + 1000, kind, 300) for n, kind in enumerate(FAULTS)]
    tx, results = ofdm(12_000), []
    for chunk in 12_000, 111:
        streamer = Streamer(Radio(phase_noise=1e-3, doppler=1e-4, delay=7.5, adc_bits=0), faults)
        results.append(
            np.concatenate(
                [streamer.process(tx[n : n + chunk])[0] for n in range(0, 12_000, chunk)]
            )
        )
    assert results[0] == pytest.approx(results[1], abs=1e-6, nan_ok=True)
    assert len(results[0]) == 12_000 - 300


def test_tags_and_messages_are_gr_uhds():
    radio = fdsic.simulated_radio(
        sample_rate=1000, faults=[(2000, "overflow", 250), (3000, "underflow", 10)]
    )
    sink, store, graph = blocks.vector_sink_c(), blocks.message_debug(), gr.top_block()
    graph.connect(graphs.source(ofdm(500_000)), radio, sink)
    graph.msg_connect(radio, "async_msgs", store, "store")
    graphs.run(graph)
    time = next(t.value for t in sink.tags() if (t.offset, str(t.key)) == (2000, "rx_time"))
    assert (pmt.to_uint64(pmt.tuple_ref(time, 0)), pmt.to_double(pmt.tuple_ref(time, 1))) == (
        2,
        0.25,
    )
    message = store.get_message(0)
    assert str(pmt.car(message)) == "uhd_async_msg"
    assert (
        str(pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)) == "(underflow)"
    )
