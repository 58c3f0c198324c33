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


ANALOG = {**IDEAL, "channel": None, "echoes": [(0, 0, 0)], "leak_db": -300}


def line_db(x, frequency):
    """The power of one spectral line, in dB of the nominal interference."""
    window = np.blackman(len(x) - 200)
    turns = np.exp(-2j * np.pi * frequency * np.arange(len(window)))
    return db(abs((x[200:] * turns) @ window / window.sum()) ** 2 / 0.01)


def tones(*frequencies):
    return sum(0.2 * np.exp(2j * np.pi * f * np.arange(4000)) for f in frequencies)


def test_distortion_beyond_the_band_is_filtered_and_does_not_fold_back():
    """Tones at 0.05 and 0.35 make a product at 0.65, which folds to -0.35."""
    analog, sampled = (
        Radio(**{**radio, "amplifier": "saleh"}).process(tones(0.05, 0.35))
        for radio in (ANALOG, IDEAL)
    )
    assert line_db(analog, -0.25) == pytest.approx(line_db(sampled, -0.25), abs=2)
    assert line_db(analog, -0.35) < -85 < -35 < line_db(sampled, -0.35)


def test_the_image_and_the_leak_come_ahead_of_the_amplifier():
    faults = {**ANALOG, "image_db": -30, "leak_db": -25}
    linear, driven = (
        Radio(**{**faults, "amplifier": name}, backoff_db=6).process(tones(0.1))
        for name in ("linear", "rapp")
    )
    assert [line_db(linear, f) for f in (0.1, -0.1, 0)] == pytest.approx([0, -30, -25], abs=0.1)
    assert max(line_db(linear, f) for f in (0.2, 0.3)) < -90
    assert min(line_db(driven, f) for f in (0.2, 0.3)) > -70


def test_the_baseband_filter_and_an_echo_between_samples():
    response = [line_db(Radio(**ANALOG, filter_edge=0.3).process(tones(f)), f) for f in (0.02, 0.3)]
    assert response == pytest.approx([0, -3], abs=0.1)
    late, early = (
        Radio(**{**ANALOG, "echoes": [(delay, 0, 0)]}).process(tones(0.3))[200:]
        for delay in (2.25, 0)
    )
    assert late / early == pytest.approx(np.exp(-2j * np.pi * 0.3 * 2.25), abs=1e-3)


@pytest.mark.parametrize("delay", [8, 20, 46, 1000])
def test_the_delay_is_that_of_the_peak(delay):
    impulse = np.eye(1, 1100)[0] * 0.2
    assert abs(Radio(**ANALOG, delay=delay).process(impulse)).argmax() == delay


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delay": 3, "oversampling": 4}, "8 or more"),
        ({"echoes": [(0, 0)]}, "delay, dB, Doppler"),
        ({"echoes": [(-1, 0, 0)]}, "from 0 to 4096"),
        ({"echoes": [(0, 0, 0)], "oversampling": 1}, "cannot go with"),
        ({"filter_edge": 0}, "from 0.3 to 8"),
    ],
)
def test_a_radio_that_cannot_be_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        Radio(**keywords)


@pytest.mark.parametrize("delay", [7.5, 46.5])
def test_a_faulty_stream_does_not_depend_on_chunks(delay):
    faults = [(1000 * n + 1000, kind, 300) for n, kind in enumerate(FAULTS)]
    tx, results = ofdm(12_000), []
    for chunk in 12_000, 111:
        streamer = Streamer(Radio(phase_noise=1e-3, doppler=1e-4, delay=delay, adc_bits=0), faults)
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
