"""MATLAB and NumPy files."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import mat5
from .capture import ArrayCapture, Capture, choose
from .raw import RawCapture

_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate")
_SHORTEST = 16  # anything shorter is a setting, not a signal
_MOST_CHANNELS = 16


def open_numpy(path: Path, name: str | None) -> Capture:
    with open(path, "rb") as file:
        magic = file.read(6)
    if magic != b"\x93NUMPY" and not magic.startswith(b"PK"):
        raise ValueError(f"{path} is not a NumPy file")
    if not magic.startswith(b"PK"):
        array = _guarded(path, partial(np.load, path, mmap_mode="r", allow_pickle=False))
        if array.ndim == 1 and array.dtype.char in "FD" and name is None:
            with open(path, "rb") as file:
                return RawCapture(file, array.real.dtype, [(array.offset, len(array))])
        return _pick(path, name, {"": array})
    with _guarded(path, partial(np.load, path, allow_pickle=False)) as archive:
        found, refused = {}, None
        for key in archive.files:
            try:
                found[key] = np.asarray(_guarded(path, partial(archive.__getitem__, key)))
            except ValueError as error:
                if "objects" not in str(error) or key == name:
                    raise
                refused = error
        if refused and not found:
            raise refused
        return _pick(path, name, found)


def open_matlab(path: Path, name: str | None) -> Capture:
    import h5py

    if h5py.is_hdf5(path):
        return _pick(path, name, _guarded(path, lambda: dict(_hdf5_arrays(path))))
    return _pick(path, name, _guarded(path, partial(mat5.read, path)))


def _guarded(path: Path, read: Callable[[], Any]) -> Any:
    """These libraries raise nearly anything on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(f"{path} holds Python objects, which are never unpickled") from None
        reason = str(error) or type(error).__name__
        raise ValueError(f"{path} is damaged, cut short or of another format: {reason}") from None


def _hdf5_arrays(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    import h5py

    with h5py.File(path, "r") as file:
        keys: list[str] = []
        file.visit(keys.append)  # hard links only
        for key in keys:
            item = file[key]
            if key.startswith("#") or not isinstance(item, h5py.Dataset):
                continue
            if item.external or item.is_virtual or item.attrs.get("MATLAB_class") == b"char":
                continue
            if item.nbytes > 2000 * max(item.id.get_storage_size(), 1024):
                raise ValueError(f"{key} is larger than the file can hold")
            array = np.asarray(item[()])
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            yield key.replace("/", "."), array.T


def _streams(key: str, array: np.ndarray) -> dict[str, Callable[[], np.ndarray]]:
    """The complex streams in an array, as samples or rows of (I, Q)."""
    array = np.squeeze(array)
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2):
        return {}
    if array.dtype.kind != "c":
        return {key: lambda: array} if array.shape[1:] == (2,) else {}
    if array.ndim == 1:
        return {key: lambda: array}
    if array.shape[1] > _MOST_CHANNELS:
        return {}
    prefix = key and f"{key}."
    return {f"{prefix}{n}": partial(np.take, array, n, 1) for n in range(array.shape[1])}


def _pick(path: Path, name: str | None, arrays: dict[str, np.ndarray]) -> Capture:
    real = {
        key: array.ravel()
        for key, array in arrays.items()
        if array.dtype.kind in "iuf" and array.size == max(array.shape, default=1)
    }
    candidates = {}
    for key, array in arrays.items():
        if array.size >= _SHORTEST or key == name or len(arrays) == 1:
            candidates.update(_streams(key, array))
    for first, second in ("I", "Q"), ("i", "q"), ("re", "im"), (name or "").partition(",")[::2]:
        if first in real and second in real and len(real[first]) == len(real[second]):
            candidates[f"{first},{second}"] = partial(np.column_stack, (real[first], real[second]))
    if name in arrays and not _streams(name, arrays[name]):
        arrays, candidates = {name: arrays[name]}, {}
    if not candidates:
        held = [f"{key} ({a.dtype}, shape {a.shape})".strip() for key, a in arrays.items()]
        raise ValueError(
            f"{path} gives no complex vector or I/Q pairs; found {', '.join(held[:8]) or 'nothing'}"
        )
    capture = ArrayCapture(choose(path, name, candidates, "variable")())
    for key, values in real.items():
        named = key.rpartition(".")[2].lower().replace("_", "") in _RATE_NAMES
        if named and len(values) == 1 and 0 < values[0] < math.inf:
            capture.sample_rate = float(values[0])
    return capture
