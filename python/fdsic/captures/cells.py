"""Cutting text of unknown encoding, separator and decimal mark into rows of numbers."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = {0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x1A: None}
_BRACKETS = dict.fromkeys(map(ord, "()[]"))
_IMAGINARY = re.compile(r"\d ?\*?[ij]\b")
_SPACED_SIGN = re.compile(
    r"(?<=[\d.]) {0,9}([+-]) {0,9}(?=-?[\d.,]{1,40}(?:[eE][+-]?\d{1,4})? ?\*?[ij]\b)"
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_SAMPLE = 200

Number = float | complex


def decode(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0, 0, 4096) > len(data[:4096]) // 4:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    # Only titles hold letters beyond ASCII, so a legacy code page needs no guessing.
    text = data.decode(encoding, errors="replace").rstrip("\0")
    if "\0" in text:
        raise ValueError(f"{path} is not text; if it holds raw samples, name it .cf32 or .sc16")
    if text.isascii():
        return text.rstrip("\x1a")
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS)


class Dialect(NamedTuple):
    separator: str | None  # None is any run of blanks
    decimal: str

    def split(self, line: str) -> list[str]:
        """The cells, without empty ones at the end."""
        if ("i" in line or "j" in line) and _IMAGINARY.search(line):
            line = _SPACED_SIGN.sub(r"\1", line)
        if '"' in line:
            try:
                separator = self.separator or " "
                cells = next(
                    csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
                )
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> Number | None:
        plain = cell
        if self.decimal == ",":
            plain = "?" if "." in cell else cell.replace(",", ".")
        if "_" in plain:
            return None
        try:
            return float(plain)
        except ValueError:
            pass
        if _GROUPED[self.decimal].fullmatch(cell):
            return float(re.sub(rf"[^\d{self.decimal}+-]", "", cell).replace(",", "."))
        negated = plain.startswith("(") and plain.endswith(")")  # as in accounts
        plain = plain.translate(_BRACKETS).strip("'= ")
        try:
            if _IMAGINARY.search(plain):
                plain = plain.replace(" ", "").replace("*", "").replace("+-", "-")
                return complex(plain.replace("i", "j"))
            return -abs(float(plain)) if negated else float(plain)
        except ValueError:
            return None

    def pattern(self, line: str) -> tuple[bool, ...]:
        """Which cells are numbers."""
        return tuple(self.number(cell) is not None for cell in self.split(line))


_DIALECTS = [
    Dialect(separator, decimal) for separator in (",", ";", "\t", "|", None) for decimal in ".,"
]


def find_dialect(lines: list[str]) -> tuple[Dialect, tuple[bool, ...]]:
    """The dialect that reads most lines alike and wholly, and the pattern of those lines."""
    sample = [line[:4000] for line in lines[:: max(len(lines) // _SAMPLE, 1)]]
    best, best_score = (_DIALECTS[0], ()), 0.0
    for dialect in _DIALECTS:
        patterns = Counter(p for p in map(dialect.pattern, sample) if any(p))
        for pattern, count in patterns.items():
            others = pattern.count(False)
            example = next(line for line in sample if dialect.pattern(line) == pattern)
            # Text cells that hold digits are more likely numbers that were cut wrongly.
            cells = zip(dialect.split(example), pattern, strict=True)
            torn = sum(not ok and bool(re.fullmatch(r"[-+\d.,;| \teE]+", c)) for c, ok in cells)
            score = count * 0.9**others * 0.3**torn
            if score > best_score:
                best, best_score = (dialect, pattern), score  # type: ignore[assignment]
    return best


def may_be_thousands(cells: list[str]) -> str | None:
    """A cell such as 1,234 among whole numbers, if nothing shows that its mark is decimal."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
    return marked[0] if marked and grouped and len(marked) < len(cells) else None
