"""Look-up tables: the shape of the transmit signal for each waveform and MCS."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache

import numpy as np

from .. import storage
from ..constellations import CONSTELLATIONS, constellation
from .moments import Moments

VERSION = 1
_ALIASES = {"4qam": "qpsk", "4psk": "qpsk", "2psk": "bpsk", "ofdm": "gaussian"}


def canonical(name: str) -> str:
    """One spelling for "16-QAM", "QAM16" and "16qam"."""
    plain = re.sub(r"[\s_-]", "", name.lower())
    plain = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", plain)
    return _ALIASES.get(plain, plain)


class Table:
    """Unit-power moments by MCS name. One table serves every order, basis and power."""

    def __init__(self, entries: Mapping[str, Moments]) -> None:
        self.entries = {canonical(name): moments for name, moments in entries.items()}
        if not self.entries or len(self.entries) != len(entries):
            raise ValueError("a table needs one or more entries, each with a name of its own")

    def get(self, name: str) -> Moments | None:
        """The entry for an MCS, however it is spelled."""
        return self.entries.get(canonical(name))

    @staticmethod
    @cache
    def builtin(name: str = "single-carrier") -> Table:
        """ "single-carrier" for unshaped symbols, or "ofdm", which is Gaussian at every MCS."""
        gaussian = Moments.gaussian()
        if name == "ofdm":
            return Table(dict.fromkeys([*CONSTELLATIONS, "gaussian"], gaussian))
        if name != "single-carrier":
            raise ValueError(f"the built-in tables are single-carrier and ofdm, not {name!r}")
        shapes = {mcs: Moments.of(constellation(mcs)) for mcs in CONSTELLATIONS}
        return Table({**shapes, "gaussian": gaussian})

    @classmethod
    def open(cls, table: Table | storage.PathLike) -> Table:
        """Take a table, the name of a built-in one, or the path of a saved one."""
        if isinstance(table, Table):
            return table
        if table in ("single-carrier", "ofdm"):
            return cls.builtin(str(table))
        try:
            return cls.load(table)
        except (FileNotFoundError, TypeError):
            raise ValueError(
                f'table must be "single-carrier", "ofdm" or a table file, not {table!r}'
            ) from None

    @classmethod
    def load(cls, path: storage.PathLike) -> Table:
        """Read a table written by `save` or `fdsic lut build`."""
        document = storage.load_document(path, "table", VERSION)
        try:
            return cls(
                {
                    name: Moments(1.0, np.array(entry["moments"], dtype=float))
                    for name, entry in document["entries"].items()
                }
            )
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged table: {error}") from None

    def save(self, path: storage.PathLike) -> None:
        """Write the table as versioned JSON."""
        entries = {name: {"moments": m.shape.tolist()} for name, m in self.entries.items()}
        storage.save_document(path, "table", VERSION, {"entries": entries})
