"""Recordings of GNU Radio's File Meta Sink, with inline or detached headers.

The headers are parsed here: GNU Radio's reader ends the process on a bad one, and its PMT
decoder trusts the lengths in the file.
"""

from __future__ import annotations

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .capture import Capture
from .raw import RawCapture

_FIXED = 149  # bytes in a header before its extra dictionary
_MOST_EXTRA = 1 << 20
_MOST_SEGMENTS = 1 << 20
_PARTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}  # by gr_file_types
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_VECTOR_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 8, 8, 16, 16)  # floats are stored as doubles


def has_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_FIXED]


def _unpack(stream: io.BytesIO, code: str) -> Any:
    return struct.unpack(code, stream.read(struct.calcsize(code)))[0]


def _decode(stream: io.BytesIO, depth: int = 0) -> Any:
    """One serialised PMT; a pair becomes a tuple and a vector of numbers None."""
    kind = _unpack(stream, "B")
    if depth > 200:
        raise ValueError("it is nested too deeply")
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind in _NUMBERS:
        return _unpack(stream, _NUMBERS[kind])
    if kind == 2:
        return stream.read(_unpack(stream, ">H")).decode(errors="replace")
    if kind == 5:
        return complex(_unpack(stream, ">d"), _unpack(stream, ">d"))
    if kind in (7, 8, 9, 12):
        count = 2 if kind in (7, 9) else _unpack(stream, ">I")
        return tuple(_decode(stream, depth + 1) for _ in range(count))
    if kind == 10:
        size = _VECTOR_ITEM_BYTES[_unpack(stream, "B")] * _unpack(stream, ">I")
        stream.read(_unpack(stream, "B") + size)
        return None
    raise ValueError(f"it has the unknown type {kind}")


def _dictionary(data: bytes) -> dict[Any, Any]:
    items, chain = {}, _decode(io.BytesIO(data))
    while chain is not None:
        (key, value), chain = chain
        items[key] = value
    return items


def _headers(path: Path, detached: bool, size: int) -> list[dict[Any, Any]]:
    """Each segment's fields, with "offset" and "bytes" saying where its samples are."""
    headers: list[dict[Any, Any]] = []
    offset = 0
    with open(path, "rb") as file:
        while fixed := file.read(_FIXED):
            fields = _dictionary(fixed)
            extra = fields["strt"] - _FIXED
            if not 0 <= extra <= _MOST_EXTRA or fields["bytes"] < 0:
                raise ValueError("a length is out of range")
            if len(headers) == _MOST_SEGMENTS:
                raise ValueError(f"it has more than {_MOST_SEGMENTS} segments")
            try:
                extras = _dictionary(file.read(extra)) if extra else {}
            except (IndexError, TypeError, ValueError, struct.error):
                extras = {}  # they only label the samples
            offset = offset if detached else file.tell()
            headers.append({**extras, **fields, "offset": offset})
            offset += fields["bytes"]
            if offset > size:
                raise ValueError("a segment is longer than the file")
            if not detached:
                file.seek(offset)
                if not fields["bytes"] and not has_header(file.read(_FIXED)):
                    break
                file.seek(offset)
    if not headers[-1]["bytes"]:  # the recording was killed before this was filled in
        headers[-1]["bytes"] = size - headers[-1]["offset"]
    return headers


def open_meta_sink(path: Path) -> Capture:
    detached = path.with_name(path.name + ".hdr")
    source = detached if detached.is_file() else path
    try:
        headers = _headers(source, source is detached, path.stat().st_size)
        first = headers[0]
        if first["cplx"]:
            part = np.dtype(_PARTS[first["type"]])
            runs = [(h["offset"], int(h["bytes"]) // (2 * part.itemsize)) for h in headers]
            with open(path, "rb") as file:
                capture = RawCapture(file, part, runs)
            _describe(capture, headers, [count for _, count in runs])
            capture.paths = [source]
            return capture
    except (LookupError, OverflowError, TypeError, ValueError, struct.error) as error:
        raise ValueError(f"{source} has a damaged or cut File Meta Sink header: {error}") from None
    raise ValueError(f"{path} holds real samples, and cancelling needs complex ones (I and Q)")


def _describe(capture: Capture, headers: list[dict[Any, Any]], counts: list[int]) -> None:
    rate = float(headers[-1]["rx_rate"])
    capture.sample_rate = rate if 1 < rate < 1e12 else None  # 1 is the block's default
    index, anchor = 0, None
    for header, count in zip(headers, counts, strict=True):
        whole, fraction = header["rx_time"]
        if anchor is None or not index:
            anchor = index, whole, fraction
        elif count and rate > 0:
            # A segment opened by another tag keeps a stale time, which shows as no loss.
            lost = round((whole - anchor[1] + fraction - anchor[2]) * rate) - (index - anchor[0])
            if lost > 0:
                anchor = index, whole, fraction
                if lost < 2**40:
                    capture.gaps.append((index, lost))
        mcs = header.get("mcs")
        known = capture.labels[-1][1] if capture.labels else None
        if isinstance(mcs, (str, int)) and mcs != known and count:
            capture.labels.append((index, mcs))
        if isinstance(header.get("rx_freq"), float):
            capture.frequency = header["rx_freq"]
        index += count
