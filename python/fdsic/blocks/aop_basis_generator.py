"""The block that evaluates the polynomials."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import backend as backends
from .. import checks
from ..basis import Basis, Moments
from ..basis.polynomials import KINDS, check_order, degrees
from ..notices import WarnOnce
from . import tags
from .base import BUFFER, SAMPLE, Block


class aop_basis_generator(Block):
    """Tagged tx -> a vector of basis functions, with an fdsic_basis tag at each change."""

    def __init__(
        self,
        *,
        order: int = 7,
        even_orders: bool = False,
        basis: str = "aop",
        backend: str = "auto",
        buffer: int = BUFFER,
    ) -> None:
        self._even_orders = checks.flag("even_orders", even_orders)
        self._order = check_order(order, self._even_orders)
        self._kind = checks.choice("basis", basis, KINDS)
        self._width = len(degrees(self._order, self._even_orders))
        self._backend = "native" if backends.kernels(backend) else "numpy"
        super().__init__([SAMPLE], [(SAMPLE, (self._width,))], buffer)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._basis: Basis | None = None
        self._warn = WarnOnce()

    def _read(self, tag: Any) -> Basis:
        if pmt.eq(tag.key, tags.MOMENTS):
            moments = tags.to_moments(tag.value)
        else:
            width = self._width if self._kind in ("aop", "whitened") else 1
            tagged = tags.to_basis(tag.value, width, self._even_orders)
            if self._kind in ("aop", "whitened"):
                return tagged
            moments = Moments.gaussian(self._order, tagged.power)  # the rest need only the power
        if self._kind == "linear":
            return Basis(moments.power, np.eye(self._width), 1, self._even_orders)
        return Basis.from_moments(moments, self._order, self._even_orders, self._kind)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        x, out = input_items[0], output_items[0].reshape(-1, self._width)
        changes, others = {}, []
        for at, tag in self.tags(0, len(x)):
            if not (pmt.eq(tag.key, tags.MOMENTS) or pmt.eq(tag.key, tags.BASIS)):
                others.append((at, tag))
                continue
            try:
                changes[at] = self._read(tag)
            except (ValueError, np.linalg.LinAlgError) as error:
                self._warn(f"aop_basis_generator ignores a {tag.key} tag: {error}", str(tag.key))
        self.copy_tags(others, len(x))
        done = 0
        for at, basis in changes.items():
            self._evaluate(x[done:at], out[done:at])
            self.tag(at, tags.BASIS, tags.from_basis(basis))
            self._basis, done = basis, at
        self._evaluate(x[done:], out[done:])
        return len(x)

    def _evaluate(self, x: np.ndarray, out: np.ndarray) -> None:
        if self._basis:
            self._basis.evaluate(x, self._backend, out)
            return
        out[:] = 0
        if np.count_nonzero(np.isfinite(x) & (x != 0)):
            self._warn(
                "aop_basis_generator has no basis: put moment_estimator or lut_selector first"
            )
