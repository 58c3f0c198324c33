"""The block that looks up a basis for each MCS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..basis import Table
from ..basis.labels import McsMap, McsTable
from ..basis.selector import BasisSelector
from ..storage import PathLike
from . import tags
from .base import BUFFER
from .tagger import Tagger


class lut_selector(Tagger):
    """tx with MCS tags -> tx, with an fdsic_basis tag wherever the basis changes."""

    def __init__(
        self,
        *,
        order: int = 7,
        tag_key: str = "mcs",
        table: Table | PathLike | None = None,
        mcs_map: McsMap = None,
        even_orders: bool = False,
        basis: str = "aop",
        backend: str = "auto",
        buffer: int = BUFFER,
    ) -> None:
        self._mcs = tags.key(tag_key)
        self._selector = BasisSelector(
            order=order,
            even_orders=even_orders,
            kind=basis,
            table=McsTable(table, mcs_map),
            backend=backend,
        )
        super().__init__(tags.BASIS, buffer)

    def _examine(self, x: np.ndarray) -> Iterator[tuple[int, Any]]:
        found = self.tags(0, len(x))
        labels = [(at, tags.plain(tag.value)) for at, tag in found if pmt.eq(tag.key, self._mcs)]
        for index, basis in self._selector.feed(x, labels):
            yield index, tags.from_basis(basis)
