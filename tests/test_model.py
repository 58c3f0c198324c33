import csv
import json

import numpy as np
import pytest
from gnuradio.fdsic import Canceller, Model

from signals import cancel, depth_from, differ_db, ofdm, pair, receive


@pytest.fixture(scope="module")
def learned():
    canceller = Canceller(order=5, taps=12)
    canceller.process(*pair(100_000))
    return canceller.model()


@pytest.mark.parametrize("engine", ["block", "lms"])
@pytest.mark.parametrize("adapt", [True, False])
def test_a_saved_model_cancels_from_the_first_samples(learned, tmp_path, engine, adapt):
    learned.save(tmp_path / "model.json")
    tx = ofdm(20_000, seed=9)
    keywords = {"model": tmp_path / "model.json", "adapt": adapt, "engine": engine, "step": 0.1}
    out = cancel(tx, receive(tx), delay=learned.delay, **keywords)
    assert depth_from(out, 100, 300) > 42
    assert depth_from(out, 400, 1000) > 43
    assert depth_from(out, 15_000) > 43


def test_a_frozen_model_finds_its_place_at_another_lag(learned):
    tx = ofdm(20_000, seed=9)
    canceller = Canceller(model=learned, adapt=False)
    assert depth_from(canceller.process(tx, receive(tx, delay=1046)), 3000) > 43
    assert canceller.status().delay == learned.delay + 1000


def test_a_wrong_warm_start_is_unlearned(learned):
    tx = ofdm(20_000, seed=9)
    assert depth_from(cancel(tx, receive(tx, seed=4), model=learned), 10_000) > 43


def test_the_exported_polynomial_is_the_model(learned, tmp_path):
    learned.export(tmp_path / "model.csv")
    x, rx = pair(3000)
    terms = {"x": x, "x|x|^2": x * abs(x) ** 2, "x|x|^4": x * abs(x) ** 4, "conj(x)": x.conj()}
    terms["1"] = np.ones(len(x))
    with open(tmp_path / "model.csv") as file:
        predicted = sum(
            complex(float(row["real"]), float(row["imag"]))
            * np.roll(terms[row["term"]], int(row["lag"]))
            for row in csv.DictReader(file)
        )
    frozen = cancel(x, rx, model=learned, adapt=False, delay=learned.delay)
    assert differ_db((rx - predicted)[100:], frozen[100:], rx) < -100


VERSION_1 = {
    "format": "fdsic-model",
    "version": 1,
    "layout": {
        "order": 3,
        "taps": 1,
        "even_orders": False,
        "conjugate": False,
        "dc": True,
        "half_sample": False,
    },
    "delay": 5,
    "power": 4.0,
    "polynomials": [[1, 0], [-2, 1]],
    "rank": 2,
    "weights": {"real": [[2], [0]], "imag": [[0], [8]]},
    "dc": [0.5, 0],
    "residual_power": 1e-6,
}


def test_a_version_1_file_opens(tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(VERSION_1))
    model = Model.load(tmp_path / "m.json")
    assert (model.delay, model.dc) == (5, 0.5)
    assert {k: v.tolist() for k, v in model.memory_polynomial().items()} == {
        "x": [1 - 8j],
        "x|x|^2": [1j],
    }


@pytest.mark.parametrize("key", list(VERSION_1))
@pytest.mark.parametrize("junk", [None, "x", [[1e400]], {}])
def test_a_damaged_file_is_refused(tmp_path, key, junk):
    (tmp_path / "m.json").write_text(json.dumps({**VERSION_1, key: junk}))
    with pytest.raises(ValueError, match=r"m\.json"):
        Model.load(tmp_path / "m.json")


def test_a_model_of_another_shape_is_refused(learned):
    with pytest.raises(ValueError, match="learned with"):
        Canceller(model=learned, taps=13)


def test_a_model_can_be_loaded_while_running(learned):
    tx, rx = pair(20_000)
    canceller = Canceller(order=5, taps=12, adapt=False)
    assert depth_from(canceller.process(tx[:10_000], rx[:10_000]), 5000) < 1
    canceller.load_model(learned)
    assert depth_from(canceller.process(tx[10_000:], rx[10_000:]), 6000) > 43
