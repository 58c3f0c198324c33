"""Rows of results as text, CSV and JSON."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from .. import storage

Rows = Sequence[Mapping[str, Any]]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def as_text(rows: Rows) -> str:
    """Aligned columns under the keys; numbers to the right."""
    columns = []
    for key in rows[0]:
        cells = [key.replace("_db", " (dB)").replace("_msps", " (MS/s)").replace("_", " ")]
        cells += [_cell(row[key]) for row in rows]
        pad = str.ljust if any(isinstance(row[key], (str, bool)) for row in rows) else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def write_csv(path: storage.PathLike, rows: Rows) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    storage.write_text(path, text.getvalue())


def write_json(path: storage.PathLike, kind: str, body: dict[str, Any]) -> None:
    storage.save_document(path, kind, 1, body)
