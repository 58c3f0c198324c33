"""Every keyword of Canceller and si_canceller, with its default."""

from __future__ import annotations

from dataclasses import dataclass

from ..basis import Table
from ..basis.selector import BasisSelector, McsMap
from ..storage import PathLike
from .alignment import DEFAULT_MAX_DELAY
from .engine import Engine, Step
from .layout import Layout
from .model import Model


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/blocks.md explains each. The parts that use a value check it."""

    order: int = 7
    taps: int = 16
    delay: int | str = "auto"
    engine: str = "block"
    step: Step = 0.5
    conjugate: bool = True
    dc: bool = True
    even_orders: bool = False
    half_sample: bool = False
    basis: str = "aop"
    table: Table | PathLike | None = None
    mcs_map: McsMap = None
    moment_samples: int = 0
    moment_interval: int = 0
    max_delay: int = DEFAULT_MAX_DELAY
    clip_level: float = 0.0
    adapt: bool = True
    model: Model | PathLike | None = None
    normalized: bool = True
    carry_over: bool = True
    guard: bool = True
    backend: str = "auto"

    def layout(self) -> Layout:
        shape = self.taps, self.even_orders, self.conjugate, self.dc
        if self.basis == "linear":
            Layout(self.order, 1, self.even_orders)  # still refuse an absurd order
            return Layout(1, *shape)
        return Layout(self.order, *shape, self.half_sample)

    def make_engine(self) -> Engine:
        return Engine(
            self.layout(),
            engine=self.engine,
            step=self.step,
            normalized=self.normalized,
            carry_over=self.carry_over,
            guard=self.guard,
            backend=self.backend,
        )

    def make_selector(self) -> BasisSelector:
        return BasisSelector(
            order=self.layout().order,
            even_orders=self.even_orders,
            kind=self.basis,
            table=self.table,
            mcs_map=self.mcs_map,
            moment_samples=self.moment_samples,
            moment_interval=self.moment_interval,
            backend=self.backend,
        )
