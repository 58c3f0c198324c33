"""From FILE[:NAME] to a capture, whatever its format."""

from __future__ import annotations

import os
from pathlib import Path

from .. import checks
from ..storage import PathLike
from . import arrays, meta_sink, raw, sigmf_reader, text
from .capture import Capture

FORMATS = ("auto", *raw.TYPES, "sigmf", "meta", "mat", "npy", "csv")
_BY_EXTENSION = {
    **dict.fromkeys(["sigmf", "sigmf-meta", "sigmf-data", "sigmf-collection"], "sigmf"),
    **dict.fromkeys(["mat", "h5", "hdf5"], "mat"),
    **dict.fromkeys(["npy", "npz"], "npy"),
    **dict.fromkeys(["csv", "tsv", "txt", "prn"], "csv"),
}
_SPREADSHEETS = ("xls", "xlsx", "ods")


def _locate(spec: str) -> tuple[Path, str | None]:
    """A path may itself hold colons, so the longest one that exists wins."""
    cuts = [len(spec), *(at for at in range(len(spec) - 1, 0, -1) if spec[at] == ":")]
    for cut in cuts:
        for ending in "", sigmf_reader.META:
            if os.path.isfile(found := os.path.expanduser(spec[:cut]) + ending):
                return Path(found), spec[cut + 1 :] or None
    if os.path.exists(spec):
        raise ValueError(f"{spec} is {'a folder' if os.path.isdir(spec) else 'not a regular file'}")
    raise ValueError(f"there is no file {spec!r}")


def _identify(path: Path) -> str:
    extension = path.suffix.lower()[1:]
    if path.name.lower().endswith(sigmf_reader.ARCHIVES):
        return "sigmf"
    if extension in _BY_EXTENSION:
        return _BY_EXTENSION[extension]
    with open(path, "rb") as file:
        head = file.read(4096)
    if meta_sink.has_header(head) or path.with_name(path.name + ".hdr").is_file():
        return "meta"
    if extension in raw.TYPES:
        return extension
    if extension in _SPREADSHEETS:
        raise ValueError(f"{path} is a spreadsheet; save it as CSV")
    if head.startswith((b"MATLAB", b"\x93NUMPY")):
        return "mat" if head.startswith(b"MATLAB") else "npy"
    if head.startswith(b"RIFF"):
        raise ValueError(f"{path} is a WAV file, which is not read; convert it to sc16 or cf32")
    if all(32 <= byte < 127 or byte in b"\t\r\n" for byte in head[3:]) and b"\n" in head:
        return "csv"
    return raw.guess_type(path)


def open_capture(spec: PathLike, format: str = "auto") -> Capture:
    """Open FILE, or with FILE:NAME one variable, channel, recording or pair of columns."""
    kind = checks.choice("format", str(format).lower(), FORMATS)
    if not isinstance(spec, (str, os.PathLike)):
        raise ValueError(f"a capture is named by its path, not by {spec!r:.60}")
    path, name = _locate(os.fspath(spec))
    if path.suffix.lower() == ".hdr" and path.with_suffix("").is_file():
        path = path.with_suffix("")
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty")
    # A format flag is for headerless files. It does not turn a described one into raw samples.
    if kind == "auto" or (kind in raw.TYPES and path.suffix.lower()[1:] in _BY_EXTENSION):
        kind = _identify(path)
    if kind in raw.TYPES or kind == "meta":
        if name is not None:
            raise ValueError(f"{path} holds one stream, so :{name} names nothing in it")
        capture = meta_sink.open_meta_sink(path) if kind == "meta" else raw.open_raw(path, kind)
    else:
        capture = {
            "sigmf": sigmf_reader.open_sigmf,
            "mat": arrays.open_matlab,
            "npy": arrays.open_numpy,
            "csv": text.open_text,
        }[kind](path, name)
    capture.name = os.fspath(spec)
    capture.paths.append(path)
    if not capture.length:
        raise ValueError(f"{path} holds no samples")
    return capture
