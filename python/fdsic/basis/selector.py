"""Choosing the basis for each stretch of the transmit stream, from MCS labels or moments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from .. import checks, storage
from ..notices import WarnOnce
from .moments import Moments
from .polynomials import KINDS, Basis, check_order
from .table import Table, canonical
from .tracker import WINDOW, Estimate, MomentTracker

McsMap = Mapping[int, str] | str | None

# gr-ieee802-11 numbers each modulation twice, once for each code rate.
_WIFI = {n: ("bpsk", "qpsk", "16qam", "64qam")[n // 2] for n in range(8)}
WIFI_PRESET = "ieee802-11"

_GRACE = 8 * WINDOW  # by then the tracker has noticed a change, so its estimate judges a label
_END = object()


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


class BasisSelector:
    """Uses the table's entry while the last MCS label fits the signal, and moments otherwise.

    The power always comes from the signal. A label that the measured kurtosis contradicts
    (a lost tag, or a single-carrier table on OFDM) is dropped until the next one.
    """

    def __init__(
        self,
        *,
        order: int,
        even_orders: bool = False,
        kind: str = "aop",
        table: Table | storage.PathLike | None = None,
        mcs_map: McsMap = None,
        moment_samples: int = 0,
        moment_interval: int = 0,
        backend: str = "auto",
    ) -> None:
        self._even_orders = checks.flag("even_orders", even_orders)
        self._order = check_order(order, self._even_orders)
        self._kind = checks.choice("basis", kind, KINDS)
        self._mapping = _mapping(mcs_map)
        self._chosen = bool(table)
        self._table = Table.open(table or ("ofdm" if mcs_map == WIFI_PRESET else "single-carrier"))
        for name in self._mapping.values():
            if self._table.get(name) is None:
                known = ", ".join(self._table.entries)
                raise ValueError(f"mcs_map names {name!r}, but the table holds only {known}")
        self._bases: dict[str, Basis] = {}
        for name, moments in self._table.entries.items():
            if moments.order < self._order:
                raise ValueError(f"the table's {name} reaches only order {moments.order}")
        self._schedule = moment_samples, moment_interval, backend
        self._warn = WarnOnce()
        self.restart()

    def restart(self, position: int = 0) -> None:
        """Begin a new stream, whose first sample has this index."""
        self._tracker = MomentTracker(self._order, *self._schedule, position=position)
        self.position = position
        self._estimate: Estimate | None = None
        self._label: str | None = None  # as tagged
        self._labelled_at = self._checked = position
        self._trusted = False
        self._current: tuple[object, float] | None = None

    def _build(self, moments: Moments) -> Basis:
        return Basis.from_moments(moments, self._order, self._even_orders, self._kind)

    def feed(
        self, x: np.ndarray, labels: Iterable[tuple[int, object]] = ()
    ) -> list[tuple[int, Basis]]:
        """Take samples and (offset in x, MCS) labels; return (stream index, basis) changes."""
        events: list[tuple[int, object]] = [(e.at, e) for e in self._tracker.feed(x)]
        events += [(self.position + offset, value) for offset, value in labels]
        self.position += len(x)
        changes = []
        events.sort(key=lambda pair: pair[0])
        for index, event in [*events, (self.position, _END)]:
            if self._label and self._checked < (due := self._labelled_at + _GRACE) <= index:
                self._checked = due
                self._check_label()
                if basis := self._change():
                    changes.append((due, basis))
            if isinstance(event, Estimate):
                self._estimate = event
                if event.start >= self._labelled_at or self._checked > self._labelled_at:
                    self._check_label()
            elif event is not _END:
                self._take_label(index, event)
            if basis := self._change():
                changes.append((index, basis))
        return changes

    def _take_label(self, index: int, value: object) -> None:
        name = None
        if isinstance(value, str):
            name = canonical(value)
        elif isinstance(value, Real) and not isinstance(value, bool) and value in self._mapping:
            name = canonical(self._mapping[int(float(value))])
        if name not in self._table.entries:
            self._warn(
                f"MCS {value!r:.60} is not in the table or mcs_map; using measured moments",
                topic=f"{value!r:.60}" if isinstance(value, (str, int)) else "malformed",
            )
            name = None
        if name != self._label:
            self._label, self._labelled_at, self._trusted = name, index, name is not None

    def _check_label(self) -> None:
        estimate = self._estimate
        if self._label and estimate and estimate.samples >= 4 * WINDOW:
            expected = self._table.entries[self._label].shape
            if len(expected) > 4:
                # Kurtosis less 1 is the envelope's variance. Only twice or half counts.
                ratio = (estimate.moments.shape[4] - 0.98) / (expected[4] - 0.98)
                self._trusted = 0.5 < ratio < 2
            if not self._trusted and self._chosen:
                self._warn(f"the signal does not look like {self._label}; using measured moments")

    def _change(self) -> Basis | None:
        """The basis to use now, unless it is the one in use."""
        if self._estimate is None:
            return None
        moments = self._estimate.moments
        label = self._label if self._trusted else None
        wanted = (self._table.entries[label] if label else moments, moments.power)
        if wanted == self._current:
            return None
        self._current = wanted
        if label and label not in self._bases:
            self._bases[label] = self._build(self._table.entries[label])
        return self._bases[label].at_power(moments.power) if label else self._build(moments)
