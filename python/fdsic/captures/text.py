"""CSV and other text: finding the rows of samples, and the columns that are I and Q."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .capture import ArrayCapture, Capture, choose
from .cells import Dialect, decode, find_dialect, may_be_thousands

MAX_BYTES = 1 << 29
_MOST_COLUMNS = 32  # a wider table holds its signals in rows
_I = ("i", "re", "real", "inphase")
_Q = ("q", "im", "imag", "imaginary", "quadrature")
_POLAR = re.compile(r"\b(mag|magnitude|abs|(?<!in[ _-])phase|angle|deg|db|dbm)\b")
_HOLE = re.compile(r"$|#|n/?a$|.*\d\.\d", re.IGNORECASE)
_COUNTER = re.compile(r"(t|n|time|index|sample|samples|seconds)\b")


def open_text(path: Path, name: str | None) -> Capture:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path} is over the {MAX_BYTES >> 20} MiB limit for text; save it as cf32"
        )
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r*\n|\r", decode(path)), 1)
        if line.strip(' \t,;|"')
    ]
    dialect, pattern = find_dialect([line for _, line in lines if not _is_comment(line)])
    if not pattern:
        raise ValueError(f"{path} holds no rows of numbers")
    header, table = _table(path, lines, dialect, pattern)
    if table.shape[1] > max(len(table), _MOST_COLUMNS):
        header, table = [""] * len(table), table.T
    return _pick(path, name, header, table)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "!", "//")) and not re.match(
        r"\s*#[A-Z/0]+[!?]|\s*#N/A|##", line
    )


def _table(
    path: Path, lines: list[tuple[int, str]], dialect: Dialect, pattern: tuple[bool, ...]
) -> tuple[list[str], np.ndarray]:
    """The headings and values of the numeric columns."""
    rows: list[list[float | complex]] = []
    header: list[str] = []
    first_cells: list[str] = []
    stray = None
    wide = len(pattern) > _MOST_COLUMNS
    for number, line in lines:
        comment = _is_comment(line)
        cells = dialect.split(line.lstrip("#%!/ ") if comment else line)
        values = [dialect.number(cell) for cell in cells]
        found = tuple(value is not None for value in values)
        if wide and len(found) > _MOST_COLUMNS and all(found[1:]):
            pattern = pattern if rows else found
        if found == pattern and not comment:
            if stray:
                raise ValueError(
                    f"{path}, line {stray[0]}: {stray[1]!r:.60} is not a row of samples"
                )
            rows.append([value for value in values if value is not None])
            if len(first_cells) < 4000:
                first_cells += [cell for cell, ok in zip(cells, found, strict=True) if ok]
            continue
        # A row with a number where the samples start is damaged, not a title or a footer.
        lead = pattern.index(True)
        damaged = any(found[lead : lead + 1]) and (rows or len(found) == len(pattern))
        damaged = damaged or (rows and any(found) and not cells[0][:1].isalpha())
        if (
            len(found) == len(pattern)
            and any(found)
            and (_pairs(header) or _HOLE.match(cells[lead]))
        ):
            damaged = True
        if damaged and not comment:
            raise ValueError(
                f"{path}, line {number}: {line!r:.60} does not have the"
                f" {sum(pattern)} numbers of the other rows"
            )
        if not rows and len(cells) == len(pattern) and not any(found):
            if not header or _pairs(cells) or not _pairs(header):  # a row of units may follow
                header = cells
        elif rows and not comment and cells != header:
            stray = stray or (number, line)
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers")
    if cell := may_be_thousands(first_cells):
        raise ValueError(f"{path}: {cell!r} may be thousands or a fraction; save without grouping")
    names = [cell for cell, ok in zip(header or [""] * len(pattern), pattern, strict=False) if ok]
    return names, np.array(rows)


def _role(heading: str) -> tuple[str, str] | None:
    """("i" or "q", the rest of the name) for headings such as I, tx_Q, Real (V) or rxIm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", heading)
    spaced = re.sub(r"in[ _-]+phase", "inphase", spaced.lower())
    words = re.findall(r"[^\W_]+", spaced)
    for role, spellings in ("i", _I), ("q", _Q):
        if any(word in spellings for word in words):
            return role, "_".join(word for word in words if word not in spellings)
    return None


def _pairs(header: list[str]) -> dict[str, tuple[int, int]]:
    roles = {_role(heading): column for column, heading in enumerate(header)}
    return {
        role[1] or "iq": (column, roles["q", role[1]])
        for role, column in roles.items()
        if role and role[0] == "i" and ("q", role[1]) in roles
    }


def _counts(values: np.ndarray) -> bool:
    """Whether a column only rises, as an index or a time does."""
    return len(values) > 7 and values[-1] > values[0] and bool((values[1:] >= values[:-1]).all())


def _pick(path: Path, name: str | None, header: list[str], table: np.ndarray) -> Capture:
    columns = range(table.shape[1])
    index = {key: c for c in columns for key in (str(c + 1), header[c]) if key}
    real = [c for c in columns if not table[:, c].imag.any()]
    candidates: dict[str, tuple[int, ...]] = {
        header[c] or str(c + 1): (c,) for c in columns if c not in real
    }
    named = _pairs(header)
    if len(named) * 2 == sum(_role(heading) is not None for heading in header):
        candidates.update(named)
    if not candidates:
        counters = [c for c in real[:2] if _counts(table[:, c].real)]
        counters += [c for c in real if _COUNTER.match(header[c].lower()) and len(real) > 2]
        rest = [c for c in real if c not in counters]
        if any(_POLAR.search(header[c].lower().replace("_", " ")) for c in rest):
            raise ValueError(f"{path} holds magnitude or phase; save I and Q instead")
        if len(rest) % 2 == 0:
            candidates = {
                f"{i + 1},{q + 1}": (i, q) for i, q in zip(rest[::2], rest[1::2], strict=True)
            }
    asked = [index.get(part.strip()) for part in (name or "").split(",")]
    if len(asked) == 2 and None not in asked:
        candidates = {str(name): tuple(c for c in asked if c is not None)}
    elif asked[0] is not None and asked[0] not in real:
        candidates = {str(name): (asked[0],)}
    if not candidates:
        raise ValueError(
            f"{path} has {len(columns)} column(s) of real numbers and no clear I and Q among them"
            + (f"; name two, as {path}:2,3" if len(columns) > 2 else "")
        )
    chosen = choose(path, name, candidates, "signal")
    return ArrayCapture(table[:, chosen[0]] if len(chosen) == 1 else table[:, chosen].real)
