"""The whole canceller as one stream: alignment, choice of basis, engine and supervision."""

from __future__ import annotations

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import checks
from ..basis import Basis
from .alignment import Alignment, Move
from .clipping import BAND, find_rail
from .follower import OFTEN, SLICE, Follower
from .model import Model
from .settings import Settings
from .status import Status, decibels


class Pipeline(Follower):
    """Puts out cleaned rx. `ahead` is how far tx may lead beyond the greatest delay."""

    def __init__(self, keywords: dict[str, Any], ahead: int) -> None:
        model = keywords.get("model")
        model = Model.open(model) if model is not None and model != "" else None
        shape = asdict(model.layout) if model else {}
        self.settings = settings = Settings(**{**shape, **keywords})
        self._clip_level = checks.real("clip_level", settings.clip_level, 0, 1e18)
        self._warm = False
        self._build(settings)
        taps = self.engine.layout.taps
        super().__init__(Alignment(taps, settings.delay, settings.max_delay, ahead))
        if model:
            self.load(model)

    def _build(self, settings: Settings) -> None:
        engine, selector = settings.make_engine(), settings.make_selector()
        engine.core.adapt = checks.flag("adapt", settings.adapt)
        engine.core.clip_level = self._clip_level or np.inf
        self.settings, self.engine, self._selector = settings, engine, selector
        self._changes: deque[tuple[int, Basis]] = deque()  # by tx index
        self._next = None
        self._fed = 0  # the tx index that follows on in the selector
        self._alarms = 0

    def reshape(self, **changes: Any) -> None:
        """Change the order or the taps. Learning starts again."""
        settings = replace(self.settings, **changes)
        if settings.layout() != self.engine.layout:
            self._build(settings)
            self._warm = False
            self.alignment.taps = self.engine.layout.taps
            self.alignment.suspect()

    def set_step(self, step: Any) -> None:
        self.engine.set_step(step)
        self.settings = replace(self.settings, step=step)

    def set_adapt(self, adapt: bool) -> None:
        self.engine.core.adapt = checks.flag("adapt", adapt)
        self.settings = replace(self.settings, adapt=adapt)

    def reset(self) -> None:
        self.engine.reset()
        self._warm = False
        self.alignment.suspect()

    def load(self, model: Model) -> None:
        self.engine.load(model)
        self._warm = True
        self.alignment.suspect()

    def model(self) -> Model:
        return self.engine.model(self.alignment.delay or 0)

    def status(self) -> Status:
        guard, alignment = self.engine.core.guard, self.alignment
        rx, residual = decibels(guard.rx_power), decibels(guard.residual_power)
        lock = alignment.delay, alignment.locked
        return Status(
            self.samples, rx - residual, rx, residual, *lock, guard.clipped, self.gaps, self.lost
        )

    def _pass(self, rx: np.ndarray, out: np.ndarray) -> None:
        out[:] = rx

    def _alarmed(self) -> bool:
        before, self._alarms = self._alarms, self.engine.core.guard.alarms
        return self._alarms != before

    def _follow(self, index: int, rx: np.ndarray, out: np.ndarray) -> int:
        """Run the engine from tx[index] on, as far as the next change of basis."""
        tx, engine, changes = self.alignment.tx, self.engine, self._changes
        x = tx.piece(index, len(rx))
        resuming = index != self._next
        if self._next is None:
            self._selector.restart(index)
        if resuming:
            self._changes = changes = deque((index, basis) for _, basis in changes)
            self._fed = index
        if (fed := self._fed) < (stop := index + len(x)):
            skew = fed - self._selector.position
            found = self._selector.feed(x[fed - index :], tx.labels(fed, stop, resuming))
            changes.extend((at + skew, basis) for at, basis in found)
            self._fed = stop
        while changes and changes[0][0] <= index:
            engine.set_basis(changes.popleft()[1])
        if resuming and engine.basis:
            engine.core.prime(tx.read(index - engine.layout.taps, index))
        count = min(len(x), changes[0][0] - index) if changes else len(x)
        count = engine.run(x[:count], rx[:count], out[:count])
        self._next = index + count
        return count

    def _search(self) -> None:
        engine = self.engine
        linear = None
        if engine.basis and (self._warm or not engine.core.adapt):
            linear = self.model().weights[0]
        move = self.alignment.search(linear if linear is not None and linear.any() else None)
        if move:
            self._move(move)
        if not self.alignment.searching:
            self._warm = False

    def _move(self, move: Move) -> None:
        """Go to a new delay. Unless the weights still fit, learn from the samples that found it."""
        self._changes.clear()
        self._next, self._best_depth = None, 0.0
        if move.same_channel or not self.engine.core.adapt:
            self.engine.core.guard.restart()
            return
        self.engine.reset()
        self._warm = False
        rx = self.alignment.rx.read(move.start, move.stop)
        scratch, done = np.empty_like(rx), 0
        while done < len(rx):
            done += self._follow(move.start + done - move.delay, rx[done:], scratch[done:])
        self._alarmed()

    def _inspection_interval(self) -> int:
        """LMS can absorb a small slip, at a loss of depth, without an alarm."""
        return OFTEN if self.engine.lms else SLICE

    def _inspect(self, rx: np.ndarray) -> float:
        core = self.engine.core
        if not self._clip_level and core.guard.enabled and (rail := find_rail(rx)):
            core.clip_level, core.clip_ceiling = rail, rail * BAND
        return decibels(core.guard.rx_power) - decibels(core.guard.residual_power)

    def _sending(self) -> bool:
        return self.engine.basis is not None and self._sent_power() > 0.1 * self.engine.basis.power
