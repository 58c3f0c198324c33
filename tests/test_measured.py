"""Other people's captures: one causal pass, scored on the last tenth."""

import json

import numpy as np
import pytest
from gnuradio.fdsic.captures import open_capture

import formats
from signals import cancel, depth, ofdm


@pytest.mark.parametrize(("wanted_db", "least"), [(-200, 45.3), (10, 45.0), (20, 44.0)])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_fd_testbed_with_a_wanted_signal(testbed, wanted_db, least, seed):
    tx, rx, noise = testbed
    wanted = ofdm(len(rx), amplitude=np.sqrt(noise * 10 ** (wanted_db / 10)), seed=seed)
    assert depth(rx, cancel(tx, rx + wanted) - wanted) >= least


def test_fd_testbed_within_1000_samples(testbed):
    tx, rx, _ = testbed
    assert depth(rx, cancel(tx, rx, delay=7), 500, 1000) >= 40


def test_fd_testbed_with_lms_from_the_command_line(testbed, testbed_file, fdsic_command):
    pair = "--tx", f"{testbed_file}:txSamples", "--rx", f"{testbed_file}:analogResidual"
    shape = "--engine", "lms", "--order", 7, "--taps", 13, "--step", 0.5, "--backend", "native"
    status, out, err = fdsic_command("cancel", *pair, *shape, "--out", "clean.cf32", "--json")
    assert (status, err) == (0, "")
    scored = depth(testbed[1], np.fromfile("clean.cf32", np.complex64))
    assert scored >= 37.5
    assert json.loads(out)["cancellation_db"] == pytest.approx(scored, abs=0.01)


@pytest.mark.parametrize(("name", "least"), [("dpa", 32.0), ("apa", 32.5)])
def test_the_amplifier_captures_as_they_are(captures, fdsic_command, name, least):
    tx, rx = (captures / f"pa-{name}-200mhz/train_{side}.csv" for side in ("input", "output"))
    status, out, err = fdsic_command("cancel", "--tx", tx, "--rx", rx, "--taps", 21, "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["cancellation_db"] >= least
    assert "swapped" in fdsic_command("cancel", "--tx", rx, "--rx", tx)[2]


@pytest.mark.parametrize("name", formats.WRITERS)
def test_fd_testbed_in_every_format(testbed, fdsic_command, tmp_path, name):
    """The reference is the same samples in cf32, since 8 bits cannot hold 46 dB."""
    writer, bits = formats.WRITERS[name]
    tx, rx = (formats.quantised(x, bits) for x in testbed[:2])
    specs = [writer(tmp_path / side, x) for side, x in (("tx", tx), ("rx", rx))]
    status, out, _ = fdsic_command("cancel", "--tx", specs[0], "--rx", specs[1], "--json")
    assert status == 0
    reference = (tx, rx) if bits == 8 else testbed[:2]
    expected = depth(reference[1], cancel(*reference))
    assert json.loads(out)["cancellation_db"] == pytest.approx(expected, abs=0.2)


def test_other_tools_sigmf_files(captures):
    assert open_capture(captures / "sigmf/iqengine/0x0.sigmf-meta").length == 1700
    assert open_capture(captures / "sigmf/iqengine/0x1.sigmf-data").length == 400
    with pytest.raises(ValueError, match=r"real \(ri16_le\)"):
        open_capture(captures / "sigmf/logo/sigmf_logo.sigmf-meta")
