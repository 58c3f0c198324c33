"""SigMF recordings, collections and archives.

The sigmf package names the files and interprets the metadata. The samples are read in ranges
here, since it maps or loads a whole data file.
"""

from __future__ import annotations

import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .. import checks, storage
from ..basis.table import canonical
from ..constellations import CONSTELLATIONS
from .capture import Capture, choose
from .raw import RawCapture

VERSION = 1  # of the fdsic: fields
META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DATATYPE = re.compile(r"[cr]((f32|f64|[iu]32|[iu]16)(_[lb]e)?|[iu]8(_[lb]e)?)")
_WHAT = "SigMF metadata"


@contextmanager
def _interpreting(path: object) -> Iterator[None]:
    from sigmf.error import SigMFError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (AttributeError, LookupError, RecursionError, TypeError) as error:
        reason = f"{type(error).__name__} {error}"
        raise ValueError(f"{path} does not have the structure of {_WHAT} ({reason})") from None
    except (SigMFError, ValueError) as error:
        raise ValueError(f"{path}: {error}" if str(path) not in str(error) else error) from None


def open_sigmf(path: Path, name: str | None) -> Capture:
    lower = path.name.lower()
    if lower.endswith(ARCHIVES):
        return _open_archive(path, name)
    if lower.endswith(COLLECTION):
        return _open_collection(path, name)
    from sigmf.sigmffile import get_dataset_filename_from_metadata

    meta = path if lower.endswith(META) else _sibling(path, META)
    if not meta.is_file():
        raise ValueError(f"{path} lacks its metadata, {meta.name}")
    metadata = storage.read_json(meta, _WHAT)
    with _interpreting(meta):
        data = get_dataset_filename_from_metadata(meta, metadata) or _sibling(meta, DATA)
        if not Path(data).is_file():
            raise ValueError(f"its samples, {Path(data).name}, are missing")
        with open(data, "rb") as file:
            capture = _recording(meta, name, metadata, file, 0, Path(data).stat().st_size)
    capture.paths = [meta, Path(data)]
    return capture


def _sibling(path: Path, suffix: str) -> Path:
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def _split(path: Path, name: str | None, members: dict[str, Any]) -> tuple[Any, str | None]:
    """NAME is a recording, a channel of the only one, or RECORDING.CHANNEL."""
    if not members:
        raise ValueError(f"{path} holds no recording")
    recording, _, channel = (name or "").rpartition(".")
    if name not in members and recording in members:
        return members[recording], channel
    if name and name not in members and name.isdecimal() and len(members) == 1:
        return choose(path, None, members, "recording"), name
    return choose(path, name, members, "recording"), None


def _open_collection(path: Path, name: str | None) -> Capture:
    from sigmf import SigMFCollection

    metadata = storage.read_json(path, _WHAT)
    with _interpreting(path):
        streams = metadata["collection"]["core:streams"]
        if all(isinstance(stream, dict) for stream in streams):
            names = SigMFCollection(metadata=metadata, skip_checksums=True).get_stream_names()
        else:
            names = [stream[0] for stream in streams]  # version 1.0 lists (name, hash) pairs
        metas = {found: path.parent / (found.removesuffix(META) + META) for found in names}
    meta, channel = _split(path, name, metas)
    if not meta.is_file():
        raise ValueError(f"{path} lists the recording {meta.name}, which is missing")
    capture = open_sigmf(meta, channel)
    capture.paths += metas.values()
    return capture


def _open_archive(path: Path, name: str | None) -> Capture:
    try:
        with ExitStack() as stack:
            return _extract(path, name, stack)
    except ValueError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise ValueError(f"{path} is a damaged or cut SigMF archive: {reason}") from None


def _extract(path: Path, name: str | None, stack: ExitStack) -> Capture:
    file: IO[bytes] = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    members: dict[str, Any]
    extract: Any
    zipped, plain = file.read(2) == b"PK", False
    if zipped and zipfile.is_zipfile(file):
        bundle = stack.enter_context(zipfile.ZipFile(file))
        members, extract = {member: member for member in bundle.namelist()}, bundle.open
    else:
        file.seek(0)
        tar = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
        members = {member.name: member for member in tar if member.isfile()}
        extract, plain = tar.extractfile, tar.fileobj is file
    stems = [key.removesuffix(META) for key in members if key.endswith(META)]
    short = {PurePosixPath(stem).name: stem for stem in stems if "/._" not in "/" + stem}
    stem, channel = _split(path, name, short)
    if stem + DATA not in members:
        raise ValueError(f"{path} lacks the samples of {stem}")
    metadata = storage.parse_json(extract(members[stem + META]), path, _WHAT)
    data = members[stem + DATA]
    if plain and not data.issparse():
        offset, size = data.offset_data, data.size
        if offset + size > path.stat().st_size:
            raise ValueError(f"{path} is cut short")
    else:
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(extract(data), file)
        file.flush()
        offset, size = 0, file.tell()
    with _interpreting(path):
        return _recording(path, channel, metadata, file, offset, size)


def _whole(fields: dict[str, Any], key: str, default: int | None = 0) -> int:
    value = fields.get(key, default)
    if type(value) is int and 0 <= value < 2**64:
        return value
    return checks.integer(key, value, 0, 2**53)


def _recording(
    path: Path, name: str | None, metadata: dict[str, Any], file: IO[bytes], start: int, size: int
) -> Capture:
    from sigmf import SigMFFile
    from sigmf.sigmffile import dtype_info

    recording = SigMFFile(
        metadata={"global": metadata["global"], "captures": [], "annotations": []}
    )
    info = recording.get_global_info()
    if _whole(info, "fdsic:version", VERSION) > VERSION:
        raise ValueError("a later gr-fdsic recorded it; upgrade to read it")
    datatype = info.get("core:datatype")
    if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
        raise ValueError(f"core:datatype {datatype!r:.40} is not a SigMF datatype")
    if not dtype_info(datatype)["is_complex"]:
        raise ValueError(f"its samples are real ({datatype}), and cancelling needs complex ones")
    part = dtype_info(datatype)["component_dtype"]
    channels = checks.integer("core:num_channels", info.get("core:num_channels", 1), 1, 1024)
    channel = choose(path, name, {str(n): n for n in range(channels)}, "channel")
    width = 2 * part.itemsize * channels

    segments = sorted(
        metadata.get("captures") or [{}], key=lambda s: _whole(s, "core:sample_start")
    )
    # Indices count from core:offset, though some writers count from the start of the file.
    origin = min(_whole(info, "core:offset"), _whole(segments[0], "core:sample_start"))
    indices = [_whole(segment, "core:sample_start") - origin for segment in segments]
    headers = [_whole(segment, "core:header_bytes") for segment in segments]
    length, extra = divmod(size - sum(headers) - _whole(info, "core:trailing_bytes"), width)
    if len(segments) == 1 and indices[0] >= length:  # cut from a longer recording, with no offset
        origin, indices = origin + indices[0], [0]
    unfinished = info.get("fdsic:complete") is False
    if length < 0 or ((extra or indices[-1] > length) and not unfinished):
        raise ValueError(f"its samples are cut short, or are not {datatype}")
    edges = [0, *(min(index, length) for index in indices), length]
    runs = []
    for header, first, last in zip([0, *headers], edges, edges[1:], strict=False):
        runs.append((start + header, last - first))
        start += header + (last - first) * width
    capture = RawCapture(file, part, runs, channel, channels)

    if info.get("core:sample_rate") is not None:
        capture.sample_rate = checks.positive("core:sample_rate", info["core:sample_rate"])
    if (
        type(frequency := segments[0].get("core:frequency")) in (int, float)
        and 0 < frequency < 1e15
    ):
        capture.frequency = float(frequency)
    _find_gaps(capture, segments, indices)
    _find_labels(capture, metadata.get("annotations") or [], origin)
    return capture


def _find_gaps(capture: Capture, segments: list[dict[str, Any]], indices: list[int]) -> None:
    """A segment without core:global_index follows on from the one before."""
    lead = _whole(segments[0], "core:global_index", indices[0]) - indices[0]
    if "core:global_index" not in segments[0]:
        lead = _whole(segments[0], "core:sample_start") - indices[0]
    for segment, index in zip(segments[1:], indices[1:], strict=True):
        before, lead = lead, _whole(segment, "core:global_index", max(index + lead, 0)) - index
        if 0 < lead - before < 2**40 and 0 < index < capture.length:
            earlier = capture.gaps.pop()[1] if capture.gaps and capture.gaps[-1][0] == index else 0
            capture.gaps.append((index, earlier + lead - before))


def _find_labels(capture: Capture, annotations: list[dict[str, Any]], origin: int) -> None:
    for note in annotations:
        index = max(_whole(note, "core:sample_start") - origin, 0)
        label = note.get("core:label")
        mcs = next((value for key, value in note.items() if key.rpartition(":")[2] == "mcs"), None)
        if mcs is None and isinstance(label, str) and canonical(label) in CONSTELLATIONS:
            mcs = label
        if isinstance(mcs, str):
            capture.labels.append((index, mcs[:100].encode(errors="replace").decode()))
        elif type(mcs) is int and abs(mcs) < 2**31:
            capture.labels.append((index, mcs))
        if note.get("fdsic:silence") is True and index == 0:
            capture.silence = min(_whole(note, "core:sample_count"), capture.length)
    capture.labels.sort(key=lambda label: label[0])
