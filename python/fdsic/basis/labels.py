"""From the value of an MCS tag to an entry of a table."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

from .. import checks, storage
from ..notices import WarnOnce
from .moments import Moments
from .table import Table, canonical

McsMap = Mapping[int, str] | str | None

# gr-ieee802-11 numbers each modulation twice, once for each code rate.
_WIFI = {n: ("bpsk", "qpsk", "16qam", "64qam")[n // 2] for n in range(8)}
WIFI_PRESET = "ieee802-11"

_FLAT = 0.98  # just under the kurtosis of a constant envelope, so that two such compare as equal
_MISFIT = 2  # the factor by which the envelope's variance may differ from the table's


def _mapping(mcs_map: McsMap) -> dict[int, str]:
    if mcs_map == WIFI_PRESET:
        return _WIFI
    if mcs_map is None or mcs_map == "":
        return {}
    if not isinstance(mcs_map, Mapping) or not all(isinstance(v, str) for v in mcs_map.values()):
        raise ValueError(
            f'mcs_map must be "{WIFI_PRESET}" or a dict like {{0: "qpsk"}}, not {mcs_map!r}'
        )
    return {checks.integer("an mcs_map key", k, -(2**53), 2**53): v for k, v in mcs_map.items()}


class McsTable:
    """A table and an `mcs_map`. It warns once of each tag that it cannot use."""

    def __init__(self, table: Table | storage.PathLike | None, mcs_map: McsMap) -> None:
        self._mapping = _mapping(mcs_map)
        self._chosen = bool(table)
        self.table = Table.open(table or ("ofdm" if mcs_map == WIFI_PRESET else "single-carrier"))
        for name in self._mapping.values():
            if self.table.get(name) is None:
                known = ", ".join(self.table.entries)
                raise ValueError(f"mcs_map names {name!r}, but the table holds only {known}")
        self._warn = WarnOnce()

    def name(self, value: object) -> str | None:
        """The entry that a tag's value names, if any."""
        name = None
        if isinstance(value, str):
            name = canonical(value)
        elif isinstance(value, Real) and not isinstance(value, bool) and value in self._mapping:
            name = canonical(self._mapping[int(float(value))])
        if name in self.table.entries:
            return name
        self._warn(
            f"MCS {value!r:.60} is not in the table or mcs_map; using measured moments",
            topic=f"{value!r:.60}" if isinstance(value, (str, int)) else "malformed",
        )
        return None

    def moments(self, name: str) -> Moments:
        return self.table.entries[name]

    def fits(self, name: str, kurtosis: float) -> bool:
        """False after a lost tag, or for a single-carrier table on OFDM."""
        expected = self.moments(name).shape
        if len(expected) <= 4 or 1 / _MISFIT < (kurtosis - _FLAT) / (expected[4] - _FLAT) < _MISFIT:
            return True
        if self._chosen:
            self._warn(f"the signal does not look like {name}; using measured moments")
        return False
