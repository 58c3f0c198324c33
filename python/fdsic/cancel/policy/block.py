"""The block engine: fixed weights while samples pass, and least squares at chosen moments."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...basis.polynomials import RANGE
from ...threads import single_thread
from .. import tuning
from ..channel.predictor import Predictor
from ..channel.regressors import Bench
from ..kernels.guard import LARGEST
from ..lag.ring import Reference
from ..tuning import LEARN, SUBTRACTOR
from .history import History
from .learner import Event, Learner


class BlockEngine:
    """Runs the kernel, and calls the learner when it is due or the kernel raises an alarm.

    Subclasses look after the transmitter stage. Every decision falls at a fixed sample, so
    results do not depend on how the streams are cut.
    """

    def __init__(self, bench: Bench, tx: Reference, predictor: Predictor, guard: bool) -> None:
        self._bench, self._tx = bench, tx
        self._subtractor = bench.kernels.Subtractor(
            SUBTRACTOR, tuning.GUARD, tuning.GAIN_DRIFT, tuning.OFFSET_DRIFT
        )
        self._subtractor.follows_dc = bench.dc
        self.guard = self._subtractor.guard
        self.guard.enabled = guard
        self.history = History(tx)
        self.learner = Learner(bench, self.history, predictor)
        self._doubts = 0
        self._install()

    @property
    def adapt(self) -> bool:
        return bool(self._subtractor.adapt)

    def set_adapt(self, adapt: bool) -> None:
        self._subtractor.adapt = adapt

    @property
    def alarms(self) -> int:
        """Counts the signs that the lag may have changed."""
        return int(self.guard.alarms + self._doubts)

    def predictor(self) -> Predictor | None:
        """The model as it now is, or None before there has been a signal."""
        return self._drifted() if self.history.limit < LARGEST else None

    def _drifted(self) -> Predictor:
        return self.learner.predictor.scaled(self._subtractor.gain, self._subtractor.offset)

    def realign(self) -> None:
        self.history.realign()

    def _restart(self, predictor: Predictor) -> None:
        self._subtractor.restart()
        self.learner.restart(predictor)
        self._install()

    def _resume(self, predictor: Predictor, noise: float) -> None:
        self._subtractor.restart()
        self.guard.restart()
        self.learner.resume(predictor, noise)
        self.history.limit = RANGE * predictor.stage.power
        self._install()

    def _install(self) -> None:
        """Give the kernels what the learner now has."""
        learner, subtractor = self.learner, self._subtractor
        predictor = learner.predictor
        limit = min(self.history.limit / predictor.stage.power, LARGEST)
        self._stage: Any = predictor.stage.kernel(self._bench.kernels, predictor.rows, limit)
        self._stage.set_channel(predictor.packed, predictor.weights[:-1])
        self.lead, self._reach = predictor.lead, self._stage.reach
        subtractor.dc, subtractor.high = predictor.weights[-1], learner.high
        if not subtractor.unit:
            subtractor.unit = learner.interference**0.5

    def _due(self) -> int:
        return self.learner.due

    def follow(self, index: int, rx: np.ndarray, out: np.ndarray) -> int:
        """Clean one or more samples that line up with tx[index] on; return the count."""
        history, subtractor = self.history, self._subtractor
        history.seek(index)
        now, adapt = history.now, subtractor.adapt
        count = min(len(rx), max(self._due() - now, 1)) if adapt else len(rx)
        x = self._tx.window(index + self.lead - self._reach, self._reach, count)
        if (
            self.lead > 0
            and (unknown := index + self.lead + len(x) - self._reach - self._tx.end) > 0
        ):
            x = np.append(x[: max(len(x) - unknown, 0)], np.full(min(unknown, len(x)), np.nan, "F"))
        steady = history.steady.claim(now, len(x) - self._reach)
        count = len(steady)
        count = subtractor.run(
            self._stage, x[: self._reach + count], rx[:count], out[:count], steady
        )
        history.raw.write(now, rx[:count])
        history.now = history.steady.end = now + count
        if subtractor.alarm or (adapt and history.now >= self._due()):
            with single_thread(), np.errstate(all="ignore"):
                if subtractor.alarm:
                    self._heed()
                if adapt:
                    self._think()
                self._install()
        return int(count)

    def _heed(self) -> None:
        subtractor = self._subtractor
        if not subtractor.adapt:
            return
        if not SUBTRACTOR.least_gain <= abs(subtractor.gain) <= 1 / SUBTRACTOR.least_gain:
            self._restart(self._drifted())
            self._notice(Event.JUMPED)
        elif subtractor.watched > subtractor.high or self.guard.bypass:
            self.learner.alarm(max(subtractor.watched, self.learner.level))

    def _think(self) -> None:
        learner = self.learner
        if self.history.now >= learner.due:
            event = learner.attend(self._subtractor.gain, self._subtractor.scatter)
            if event is Event.JUMPED:
                self._subtractor.restart()
            self._notice(event)

    def _notice(self, event: Event) -> None:
        lost = self._subtractor.watched > LEARN.lost * self.learner.interference
        self._doubts += event is Event.JUMPED or (event is Event.SHIFTED and lost)
