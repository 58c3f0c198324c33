"""MATLAB files before v7.3, read in a process of their own: a damaged one can crash SciPy.

As a script, this turns the file on its standard input into a list of names and their arrays.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np


def read(path: Path) -> dict[str, np.ndarray]:
    """The numeric arrays, with a structure's fields named "structure.field"."""
    with open(path, "rb") as source, tempfile.TemporaryFile() as arrays:
        done = subprocess.run(
            [sys.executable, __file__], stdin=source, stdout=arrays, stderr=subprocess.PIPE
        )
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines()
            raise ValueError(lines[-1] if lines else "it crashes the reader")
        arrays.seek(0)
        return {str(name): np.load(arrays) for name in np.load(arrays)}


def _flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for key, value in variables.items():
        if not isinstance(value, np.ndarray) or key.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _flatten(fields, f"{prefix}{key}.")
        elif value.dtype.kind in "iufc":
            yield prefix + key, value


if __name__ == "__main__":
    from scipy.io import loadmat

    warnings.simplefilter("ignore")
    found = dict(_flatten(loadmat(sys.stdin.buffer)))
    for array in np.array(list(found), str), *found.values():
        np.save(sys.stdout.buffer, array)
