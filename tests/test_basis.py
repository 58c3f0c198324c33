import json
import math

import numpy as np
import pytest
from gnuradio.fdsic import Table
from gnuradio.fdsic.basis import Basis, Moments, orthonormal_polynomials
from gnuradio.fdsic.basis.labels import McsTable
from gnuradio.fdsic.basis.selector import BasisSelector
from gnuradio.fdsic.basis.tracker import MomentTracker
from gnuradio.fdsic.constellations import CONSTELLATIONS, constellation
from gnuradio.fdsic.sim import Transmitter
from hypothesis import given
from hypothesis import strategies as st

from signals import ofdm

PAPER = {
    "gaussian": (
        [math.factorial(k + 1) for k in range(5)],
        [([1], 1), ([-2, 1], 1 / 2), ([6, -6, 1], 1 / 12)],
    ),
    "uniform": (
        [1 / (2 * k + 3) for k in range(5)],
        [([1], 3), ([-3, 5], 7 / 4), ([15, -70, 63], 11 / 64)],
    ),
    "exponential": (
        [math.factorial(2 * k + 2) for k in range(5)],
        [([1], 1 / 2), ([-12, 1], 1 / 432), ([13, -11 / 6, 1 / 40], 1 / 654)],
    ),
    "laguerre": (
        [math.factorial(k) for k in range(7)],
        [([1], 1), ([-1, 1], 1), ([2, -4, 1], 1 / 4), ([-6, 18, -9, 1], 1 / 36)],
    ),
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_polynomials(name):
    moments, expected = PAPER[name]
    rows, rank = orthonormal_polynomials(moments)
    assert rank == len(expected)
    for row, (coefficients, squared_scale) in zip(rows, expected, strict=True):
        assert row[: len(coefficients)] == pytest.approx(
            np.sqrt(squared_scale) * np.array(coefficients)
        )


@pytest.mark.parametrize(
    ("name", "moments", "norms", "fifth"),
    [
        ("16qam", [1, 1.32, 1.96, 3.1248], [0.2176, 0.0542], [1.30, -2.47]),
        ("64qam", [1, 1.381, 2.2258, 3.9630], [0.3188, 0.1421], [1.6268, -2.7898]),
        ("256qam", [1, 1.3953, 2.2922, 4.1910], [0.3453, 0.1772], [1.7189, -2.8747]),
    ],
)
def test_the_papers_qam_table(name, moments, norms, fifth):
    entry = Table.builtin().get(name)
    assert entry.shape[2:9:2] == pytest.approx(moments, abs=1e-4)
    rows = Basis.from_moments(entry, 5).coefficients
    assert rows.diagonal()[1:] ** -2 == pytest.approx(norms, abs=1e-4)
    assert rows[1, 0] / rows[1, 1] == pytest.approx(-moments[1], abs=1e-4)
    assert rows[2, :2] / rows[2, 2] == pytest.approx(fifth, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "rank"), [("bpsk", 1), ("4QAM", 1), ("8psk", 1), ("16-qam", 3), ("QAM64", 4)]
)
def test_rank_is_the_count_of_amplitudes(name, rank):
    assert Basis.from_moments(Table.builtin().get(name), 7).rank == rank


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_constellations_have_their_size_and_unit_power(name):
    points = constellation(name)
    assert len(set(points)) == CONSTELLATIONS[name]
    assert np.mean(abs(points) ** 2) == pytest.approx(1)


@given(
    amplitudes=st.lists(st.integers(1, 30), min_size=1, max_size=12, unique=True),
    seed=st.integers(0, 1000),
    scale=st.floats(1e-3, 3e4),
    order=st.sampled_from([1, 3, 5, 7]),
    even=st.booleans(),
    backend=st.sampled_from(["native", "numpy"]),
)
def test_orthonormal_on_any_distribution(amplitudes, seed, scale, order, even, backend):
    rng = np.random.default_rng(seed)
    order = min(order, 4) if even else order
    x = scale * np.repeat(amplitudes, rng.integers(1, 9, len(amplitudes)))
    x = x * np.exp(2j * np.pi * rng.random(len(x)))
    basis = Basis.from_moments(Moments.of(x, order), order, even)
    assert min(len(amplitudes), order, 2) - 1 <= basis.rank <= len(amplitudes)
    values = basis.evaluate(x, backend)[:, : basis.rank].astype(complex)
    assert values.conj().T @ values / len(x) == pytest.approx(np.eye(basis.rank), abs=5e-3)


def test_whitening_gives_the_same_basis():
    aop, whitened = (Basis.from_moments(Moments.gaussian(), 7, kind=k) for k in ("aop", "whitened"))
    assert whitened.coefficients == pytest.approx(aop.coefficients, rel=1e-3)


def test_a_saved_table_reads_back(tmp_path):
    Table({"My Mode": Moments.of(ofdm(5000))}).save(tmp_path / "t.json")
    assert Table.load(tmp_path / "t.json").get("mymode").shape == pytest.approx(
        Moments.of(ofdm(5000)).shape
    )


def test_a_version_1_table_opens(tmp_path):
    document = {
        "format": "fdsic-table",
        "version": 1,
        "entries": {"a": {"moments": [1, 1, 1, 1, 1, 1, 1]}},
    }
    (tmp_path / "t.json").write_text(json.dumps(document))
    assert Basis.from_moments(Table.open(tmp_path / "t.json").get("a"), 3).rank == 1
    (tmp_path / "t.json").write_text(json.dumps({**document, "version": 2}))
    with pytest.raises(ValueError, match="upgrade"):
        Table.open(tmp_path / "t.json")


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_running_moments_rest_then_follow_a_change(backend):
    tx = Transmitter(waveform="single-carrier", mcs="gaussian:100000,qpsk:100000").read(200_000)[0]
    estimates = MomentTracker(7, backend=backend).feed(tx)
    before = [e for e in estimates if e.at <= 100_000]
    assert before[-1].at < 17_000
    assert before[-1].moments.shape[4] == pytest.approx(2, abs=0.1)
    after = estimates[len(before) :]
    assert after[0].at < 101_000
    assert after[-1].moments.shape[4] == pytest.approx(1, abs=1e-3)


def test_algorithm_2_takes_the_first_samples_of_each_interval():
    tx = ofdm(7000)
    estimates = MomentTracker(7, 55, 3000).feed(tx)
    assert [e.at for e in estimates] == [55, 3055, 6055]
    assert estimates[1].moments.shape == pytest.approx(Moments.of(tx[3000:3055], 7).shape)


def test_a_table_entry_is_rescaled_to_the_power():
    tx = Transmitter(waveform="single-carrier", mcs="qpsk", amplitude=300).read(5000)[0]
    basis = BasisSelector(order=7, table=McsTable(None, {3: "qpsk"})).feed(tx, [(0, 3)])[-1][1]
    assert (basis.rank, basis.power) == (1, pytest.approx(300**2))


def test_a_label_that_does_not_fit_is_dropped_even_if_the_signal_never_changes():
    changes = BasisSelector(order=7).feed(ofdm(40_000), [(30_000, "qpsk")])
    assert [(at, basis.rank) for at, basis in changes[-2:]] == [(30_000, 1), (32_048, 4)]


def test_the_wifi_preset_is_gaussian_for_every_encoding(caplog):
    labels = [(20_000 + 100 * code, code) for code in range(8)]
    changes = BasisSelector(order=5, table=McsTable(None, "ieee802-11")).feed(ofdm(25_000), labels)
    assert changes[-1][0] == 20_000
    assert changes[-1][1].coefficients[1, :2] == pytest.approx(np.array([-2, 1]) / np.sqrt(2))
    assert not caplog.records
