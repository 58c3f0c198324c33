"""Saving samples the way other tools do. A writer takes a stem and returns FILE[:NAME]."""

import json
import tarfile
from functools import partial

import h5py
import numpy as np
import pmt
import sigmf
from gnuradio import blocks, gr
from scipy.io import savemat

import graphs


def quantised(x, bits):
    """Scaled to just fit, on the grid of that many bits."""
    grid = 2.0 ** (min(bits, 24) - 1)
    x = x / max(abs(x.real).max(), abs(x.imag).max()) * 0.98
    return (np.round(x * grid) / grid).astype(np.complex64)


def pairs(x, kind):
    kind = np.dtype(kind)
    parts = np.column_stack([x.real, x.imag]).astype(float)
    if kind.kind != "f":
        parts = (parts + (kind.kind == "u")) * 2.0 ** (8 * kind.itemsize - 1)
    return parts.astype(kind)


def raw(stem, x, suffix, kind):
    pairs(x, kind).tofile(f"{stem}{suffix}")
    return f"{stem}{suffix}"


def sigmf_files(stem, data, datatype, fields=None, captures=None, annotations=()):
    stem.with_suffix(".sigmf-data").write_bytes(data)
    meta = {
        "global": {"core:datatype": datatype, "core:version": "1.2.0", **(fields or {})},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": list(annotations),
    }
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return f"{stem}.sigmf-meta"


def recording(stem, x, datatype="cf32_le"):
    name, _, order = datatype[1:].partition("_")
    kind = f"{'>' if order == 'be' else '<'}{name[0]}{int(name[1:]) // 8}"
    return sigmf_files(stem, pairs(x, kind).tobytes(), datatype)


def two_channels(stem, x):
    data = np.column_stack([0 * x, x]).astype("<c8").tobytes()
    return sigmf_files(stem, data, "cf32_le", {"core:num_channels": 2}) + ":1"


def archive(stem, x):
    sigmf.sigmffile.fromfile(recording(stem, x)).archive(f"{stem}-all.sigmf")
    return f"{stem}-all.sigmf"


def packed_pair(stem, x):
    recording(stem, x, "ci16_be"), recording(stem.with_name("other"), 0 * x)
    with tarfile.open(f"{stem}.sigmf.gz", "w:gz") as tar:
        for name in "other", stem.name:
            for suffix in ".sigmf-meta", ".sigmf-data":
                tar.add(stem.with_name(name + suffix), f"{name}/{name}{suffix}")
    return f"{stem}.sigmf.gz:{stem.name}"


def collection(stem, x):
    recording(stem, x), recording(stem.with_name("other"), 0 * x)
    streams = [{"name": name, "hash": "0"} for name in ("other", stem.name)]
    document = {"collection": {"core:version": "1.2.0", "core:streams": streams}}
    stem.with_suffix(".sigmf-collection").write_text(json.dumps(document))
    return f"{stem}.sigmf-collection:{stem.name}"


def meta_sink(stem, x, detached, tags=()):
    path, graph = f"{stem}.dat", gr.top_block()
    kind = blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(8, path, 1e6, 1, kind, True, 1500, pmt.make_dict(), detached)
    graph.connect(graphs.source(x, tags), sink)
    graphs.run(graph)
    sink.close()
    return path


def matlab(stem, x, shape):
    savemat(f"{stem}.mat", {"signal": shape(x), "fs": 20e6, "note": "text"}, do_compression=True)
    return f"{stem}.mat"


def matlab_73(stem, x):
    with h5py.File(f"{stem}.mat", "w", userblock_size=512) as file:
        file["signal"] = x.astype(complex).view([("real", "f8"), ("imag", "f8")])[None]
        file["fs"] = [[20e6]]
    with open(f"{stem}.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return f"{stem}.mat"


def npy(stem, x, shape):
    np.save(f"{stem}.npy", shape(x))
    return f"{stem}.npy"


def npz(stem, x):
    np.savez_compressed(f"{stem}.npz", other=0 * x, wanted=x)
    return f"{stem}.npz:wanted"


def text(stem, x, row="{:.9g},{:.9g}", head="I,Q\n", end="\n", encoding="utf-8", decimal="."):
    rows = "".join(row.format(v.real, v.imag).replace(".", decimal) + end for v in x.tolist())
    stem.with_suffix(".csv").write_bytes((head + rows).encode(encoding))
    return f"{stem}.csv"


_RAW = {"cf32": "<f4", "FC32": "<f4", "cfile": "<f4", "cf64": "<f8", "sc16": "<i2", "Ci16": "<i2"}
_RAW |= {"sc8": "i1", "cu8": "u1", "dat": "<f4", "bin": "<i2"}
_WIDE = [
    f"c{kind}_{order}"
    for kind in ("f32", "f64", "i32", "u32", "i16", "u16")
    for order in ("le", "be")
]

# name: (writer, bits)
WRITERS = {
    **{
        n: (partial(raw, suffix=f".{n}", kind=k), 8 * np.dtype(k).itemsize) for n, k in _RAW.items()
    },
    **{
        f"sigmf {n}": (partial(recording, datatype=n), int(n[2:4].rstrip("_")))
        for n in [*_WIDE, "ci8", "cu8"]
    },
    "sigmf channels": (two_channels, 32),
    "sigmf archive": (archive, 32),
    "sigmf packed pair": (packed_pair, 16),
    "sigmf collection": (collection, 32),
    "meta inline": (partial(meta_sink, detached=False), 32),
    "meta detached": (partial(meta_sink, detached=True), 32),
    "mat row": (partial(matlab, shape=lambda x: x[None]), 32),
    "mat column": (partial(matlab, shape=lambda x: x[:, None].astype(complex)), 32),
    "mat pairs": (partial(matlab, shape=lambda x: pairs(x, "f8").T), 32),
    "mat struct": (partial(matlab, shape=lambda x: {"iq": x, "gain": 3}), 32),
    "mat 7.3": (matlab_73, 32),
    "npy": (partial(npy, shape=lambda x: x), 32),
    "npy big-endian": (partial(npy, shape=lambda x: x.astype(">c16")), 32),
    "npy int16 pairs": (partial(npy, shape=lambda x: pairs(x, "i2")), 16),
    "npz": (npz, 32),
    "csv": (text, 32),
    "csv excel": (
        partial(
            text,
            row="{:.9g};{:.9g}",
            head="Run 3;\r\n;\r\nI;Q\r\n",
            end="\r\n",
            encoding="utf-16",
            decimal=",",
        ),
        32,
    ),
    "csv matlab": (partial(text, row="{:.9g}{:+.9g}i", head=""), 32),
}
