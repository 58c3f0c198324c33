"""The whole canceller as one stream: alignment, choice of basis, engine and supervision."""

from __future__ import annotations

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import checks
from ..basis import Basis
from ..threads import single_thread
from .alignment import Alignment, Move
from .clipping import BAND, find_rail
from .model import Model
from .ring import Ring
from .settings import Settings
from .status import Status, decibels

SLICE = 1 << 16  # samples handled at once: few calls, and still in the cache
_GLANCE = 4096  # samples before an inspection that are searched for clipping


class Pipeline:
    """Push tx into `alignment.tx`, then `run` rx. `ahead` is how far tx may lead."""

    def __init__(self, keywords: dict[str, Any], ahead: int) -> None:
        model = keywords.get("model")
        model = Model.open(model) if model is not None and model != "" else None
        shape = asdict(model.layout) if model else {}
        self.settings = settings = Settings(**{**shape, **keywords})
        self._clip_level = checks.real("clip_level", settings.clip_level, 0, 1e18)
        self._warm = False
        self._build(settings)
        self.alignment = Alignment(
            self.engine.layout.taps, settings.delay, settings.max_delay, ahead
        )
        self.samples = self._gaps = self._lost = 0
        self._recent = Ring(_GLANCE)
        self._inspection = 256  # the count of samples at the next one
        self._best_depth, self._doubt_at, self._patience = 0.0, 0, SLICE
        if model:
            self.load(model)

    def _build(self, settings: Settings) -> None:
        engine, selector = settings.make_engine(), settings.make_selector()
        engine.core.adapt = checks.flag("adapt", settings.adapt)
        engine.core.clip_level = self._clip_level or np.inf
        self.settings, self.engine, self._selector = settings, engine, selector
        self._changes: deque[tuple[int, Basis]] = deque()  # by tx index
        self._next: int | None = None  # the tx index that follows on in the engine
        self._fed = 0  # likewise in the selector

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
            self.samples, rx - residual, rx, residual, *lock, guard.clipped, self._gaps, self._lost
        )

    def skip(self, lost: int) -> None:
        """Step over received samples that were lost before the next one."""
        self.alignment.time += lost
        self._gaps += 1
        self._lost += lost

    def run(self, rx: np.ndarray, out: np.ndarray, ended: bool = False) -> int:
        """Clean as much of rx as the reference allows; all of it if the reference has `ended`."""
        alignment, done = self.alignment, 0
        while done < len(rx):
            if alignment.time >= alignment.due:
                if not ended and alignment.tx.end < alignment.frontier:
                    break
                self._search()
            count = min(len(rx) - done, self._inspection - self.samples)
            index = alignment.time - (alignment.delay or 0)
            known = 0 if alignment.delay is None else alignment.tx.end - index
            if known <= 0 and alignment.delay is not None:
                if not ended:
                    break
                known += self.engine.layout.taps  # the last samples are still in the taps
            part = rx[done : done + (min(count, known) if known > 0 else count)]
            count = alignment.admit(part)
            alarms = self.engine.core.guard.alarms
            if known > 0 and count:
                count = self._cancel(index, part[:count], out[done : done + count])
            else:
                out[done : done + count] = part[:count]
            self._advance(part[:count])
            done += count
            if self.engine.core.guard.alarms != alarms or (known <= 0 and not alignment.searching):
                alignment.suspect()
        alignment.release()
        return done

    def _cancel(self, index: int, rx: np.ndarray, out: np.ndarray) -> int:
        """Run the engine from tx[index] on, as far as the next change of basis."""
        tx, engine, changes = self.alignment.tx, self.engine, self._changes
        x = tx.piece(index, len(rx))
        resuming = index != self._next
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

    @single_thread()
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
        self._selector.restart()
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
            done += self._cancel(move.start + done - move.delay, rx[done:], scratch[done:])

    def _advance(self, rx: np.ndarray) -> None:
        self.alignment.time += len(rx)
        self.samples += len(rx)
        if (wanted := _GLANCE - (self._inspection - self.samples)) > 0:
            self._recent.write(self._recent.end, rx[-wanted:])
        if self.samples == self._inspection:
            self._inspect()

    def _inspect(self) -> None:
        """Look for clipping, and for a loss of depth that raised no alarm."""
        self._inspection += min(self.samples, SLICE // 4 if self.engine.lms else SLICE)
        recent, core = self._recent, self.engine.core
        if not self._clip_level and core.guard.enabled:
            seen = recent.read(max(recent.end - _GLANCE, 0), recent.end)
            if rail := find_rail(seen):
                core.clip_level, core.clip_ceiling = rail, rail * BAND
        depth = decibels(core.guard.rx_power) - decibels(core.guard.residual_power)
        if depth >= max(self._best_depth - 6, 3):
            self._best_depth = max(depth, self._best_depth)
            self._patience = max(self._patience - self._patience // 16, SLICE)
        elif self.samples >= self._doubt_at and not self.alignment.searching and self._sending():
            # A wanted signal looks the same, so each false doubt doubles the wait for the next.
            self._best_depth, self._doubt_at = depth, self.samples + self._patience
            self._patience = min(2 * self._patience, 1 << 24)
            self.alignment.suspect()

    def _sending(self) -> bool:
        if self._next is None or self.engine.basis is None:
            return False
        x = self.alignment.tx.read(self._next - _GLANCE, self._next)
        with np.errstate(all="ignore"):
            return bool(np.mean(abs(x) ** 2) > 0.1 * self.engine.basis.power)
