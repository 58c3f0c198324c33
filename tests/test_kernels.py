"""Every instruction set against the NumPy reference: under sanitizers, and NEON under qemu."""

import platform
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio.fdsic.basis import Basis, Moments
from gnuradio.fdsic.basis.moments import power_sums
from gnuradio.fdsic.cancel.engine import Engine
from gnuradio.fdsic.cancel.layout import Layout

from signals import differ_db, ofdm, receive

ROOT = Path(__file__).parents[1]
COUNT = 5003
CASES = [
    (Layout(5, 11, conjugate=False), 5003),
    (Layout(7, 16), 333),
    (Layout(1, 1, conjugate=False), 1),
    (Layout(4, 17, even_orders=True, half_sample=True), 7),
    (Layout(3, 128, half_sample=True), 1021),
    (Layout(11, 3), 64),
]


def build(folder, compiler, *flags):
    sources = [p for p in ROOT.glob("lib/**/*.cc") if p.name != "bindings.cc"]
    includes = f"-I{ROOT}/include", f"-I{ROOT}/lib", "-idirafter", "/usr/include"
    command = [compiler, "-std=c++17", *includes, ROOT / "tests/kernel_driver.cc", *sources, *flags]
    subprocess.run([*command, "-fcx-limited-range", "-o", folder / "driver"], check=True)
    return folder / "driver"


def check(command, layout, chunk, engine):
    tx = ofdm(COUNT, amplitude=1, waveform="single-carrier", mcs="mixture") / np.float32(2**0.5)
    rx = receive(tx, amplitude=1, delay=0, backoff_db=20)
    basis = Basis.from_moments(Moments.of(tx), layout.order, layout.even_orders).at_power(1.0)
    tx[3000], rx[4000] = np.nan, np.inf
    reference, expected, done = Engine(layout, engine=engine, backend="numpy"), np.empty_like(rx), 0
    reference.set_basis(basis)
    while done < COUNT:
        done += reference.run(tx[done:], rx[done:], expected[done:])

    shape = (
        layout.polynomials,
        layout.taps,
        layout.even_orders,
        layout.conjugate,
        layout.half_sample,
    )
    head = np.array([*shape, engine == "lms", COUNT, chunk], np.int32)
    given = b"".join(part.tobytes() for part in (head, basis.coefficients, tx, rx))
    done = subprocess.run(command, input=given, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    record = [("out", "F", COUNT), ("values", "F", (COUNT, layout.polynomials)), ("sums", "d", 8)]
    targets = done.stderr.decode().split()
    for target, result in zip(targets, np.frombuffer(done.stdout, record), strict=True):
        assert differ_db(result["out"], expected, rx[:3000]) < -65, target
        assert np.allclose(
            result["values"], basis.evaluate(tx, "numpy"), 1e-3, 1e-3, equal_nan=True
        ), target
        assert result["sums"] == pytest.approx([*power_sums(tx, 1, 100, 7, None), 3000 // 256]), (
            target
        )
    return targets


def check_all(command):
    for case in CASES:
        targets = check(command, *case, "block")
        assert check(command, *case, "lms") == targets
    return targets


def test_under_the_address_and_undefined_behaviour_sanitizers(tmp_path):
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    driver = build(tmp_path, "g++", "-O1", *sanitizers, "-lhwy")
    # Older sanitizer libraries crash at random under some kernels' address randomisation.
    fixed = ["setarch", "-R"] if not subprocess.run(["setarch", "-R", "true"]).returncode else []
    targets = check_all([*fixed, "env", "ASAN_OPTIONS=detect_leaks=0", driver])
    assert len(targets) >= (2 if platform.machine() == "x86_64" else 1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="on ARM every other test runs NEON")
def test_neon_under_qemu(tmp_path):
    driver = build(tmp_path, "aarch64-linux-gnu-g++", "-O2", "-static")
    assert [name.upper()[:4] for name in check_all(["qemu-aarch64", driver])] == ["NEON"]
