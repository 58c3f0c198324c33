"""A core and its weights, kept meaning the same thing while the basis changes under them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import backend as backends
from .. import checks
from ..basis import Basis
from ..basis.polynomials import RANGE
from ..threads import single_thread
from . import reference
from .layout import Layout
from .model import Model

ENGINES = ("block", "lms")
Step = float | Sequence[float]

_TRAINED = 256  # samples after which the weights say something about a power level
_GUESSING = 64  # samples in which the power is too rough a guess for an unnormalised step
_WARM = 4096  # samples of evidence that a loaded model counts for


class _Kept(NamedTuple):
    basis: Basis
    weights: np.ndarray
    information: np.ndarray
    vectors: np.ndarray
    noise: float


def check_step(step: object, layout: Layout) -> np.ndarray:
    """A step for each branch, from one for all or one for each polynomial."""
    if not isinstance(step, (list, tuple, np.ndarray)) or np.ndim(step) == 0:
        return np.full(layout.branches, checks.positive("step", step, 2))
    if len(step) != layout.polynomials:
        raise ValueError(
            f"step must be one number, or one for each of the {layout.polynomials} polynomials,"
            f" not {len(step)} numbers"
        )
    steps = [checks.positive("step", value, 2) for value in step]
    return np.array(steps + steps[:1] * (layout.branches - layout.polynomials))


class Engine:
    """Cleans rx with aligned tx. Until it has a basis, it passes rx through.

    A polynomial says little far outside the amplitudes it was learned on. So when the power
    falls more than RANGE times the state is put aside for its return, and when the power
    rises that far above anything known, learning starts afresh.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        engine: str,
        step: Step = 0.5,
        normalized: bool = True,
        carry_over: bool = True,
        guard: bool = True,
        backend: str = "auto",
    ) -> None:
        self.layout = layout
        self.lms = checks.choice("engine", engine, ENGINES) == "lms"
        self._carry_over = checks.flag("carry_over", carry_over)
        cores: Any = backends.kernels(backend) or reference
        size = layout.weights + 1
        self._weights = np.zeros(size, complex)
        self._information = np.zeros((0, 0) if self.lms else (size, size), complex)
        self._vectors = np.zeros((2, size), complex)
        if self.lms:
            self.core = cores.LmsCore(layout, self._weights)
            self.core.normalized = checks.flag("normalized", normalized)
        else:
            self.core = cores.BlockCore(layout, self._weights, self._information, self._vectors)
        self.core.guard.enabled = checks.flag("guard", guard)
        self.basis: Basis | None = None
        self.set_step(step)
        self.reset()

    def set_step(self, step: Step) -> None:
        self._steps = check_step(step, self.layout)
        self._apply_steps()

    def _apply_steps(self) -> None:
        if self.lms and self.basis:
            steps = self._steps.copy()
            steps[self.basis.rank : self.layout.polynomials] = 0  # kept, but not excited
            self.core.set_steps(steps)

    def reset(self) -> None:
        """Forget everything that has been learned."""
        self._restart()
        self._weights[:] = 0
        self._kept: _Kept | None = None
        self._known = 0.0  # the highest tx power that the weights were learned at
        self._ran = 0

    def _restart(self) -> None:
        self.core.settle()
        self._weights[:] = self._current_weights()
        self.core.restart()
        self.core.guard.restart()

    def _current_weights(self) -> np.ndarray:
        return np.append(self._weights[:-1] * self.core.gain, self._weights[-1] + self.core.offset)

    def run(self, tx: np.ndarray, rx: np.ndarray, out: np.ndarray) -> int:
        """Clean rx into out. Returns the samples done: fewer than all only after an alarm."""
        if self.basis is None:
            out[:] = rx
            return len(rx)
        done = int(self.core.run(tx, rx, out))
        self._ran += done * self.core.adapt
        return done

    def set_basis(self, basis: Basis) -> None:
        """Use this basis from the next sample on."""
        self.core.settle()
        old, core = self.basis, self.core
        if old is None:
            if self.lms and not core.normalized:
                core.hold = _GUESSING
        elif self._carry_over or np.array_equal(old.coefficients, basis.coefficients):
            self._carry(old, basis)  # a new power alone is our scaling, not the paper's change
            if self.lms:  # the delay line may hold outliers of the new basis
                core.hold = max(core.hold, self.layout.taps)
        self.basis, self._ran = basis, 0
        loudest = max(basis.power, self._kept.basis.power if self._kept else self._known)
        limit = min(RANGE * loudest / basis.power, RANGE**2)
        self.core.set_basis(np.ascontiguousarray(basis.coefficients, float), basis.power, limit)
        self._apply_steps()

    def _carry(self, old: Basis, new: Basis) -> None:
        if self._ran >= _TRAINED:
            self._known = max(self._known, old.power)
        if self._kept and new.power * RANGE >= self._kept.basis.power:
            old = self._kept.basis
            self._restore(self._kept)
        elif new.power * RANGE < self._known:
            noise = self.core.guard.residual_power
            state = self._current_weights(), self._information.copy(), self._vectors.copy()
            self._kept = self._kept or _Kept(old, *state, noise)
            self._restart()
            self._known = 0.0
        if self.core.adapt and new.power > RANGE * (self._known or old.power):
            self._restart()
            self._weights[:-1] = self._known = 0
        elif self.core.adapt and not self._known and self.lms and new.power > 1.5 * old.power:
            self._weights[self.layout.taps : -1] = 0  # a few samples' guess would blow up
        self._rebase(old, new)

    def _restore(self, kept: _Kept) -> None:
        self._restart()
        _, self._weights[:], self._information[:], self._vectors[:], noise = kept
        if self.lms or self._information[0, 0].real > 0:
            self.core.resume(noise)
        self._kept, self._known = None, kept.basis.power

    @np.errstate(all="ignore")  # absurd changes of power end in the reset below
    def _rebase(self, old: Basis, new: Basis) -> None:
        """With branches u' = T u, weights become T^-T w and the information T R T^T."""
        layout = self.layout
        scale = (old.power / new.power) ** (layout.branch_degrees() / 2)
        before, after = layout.mixing(old), layout.mixing(new)
        forward = after * scale @ np.linalg.inv(before)
        backward = (before / scale @ np.linalg.inv(after)).T

        def transform(matrix: np.ndarray, rows: np.ndarray) -> None:
            rows[:-1] = (matrix @ rows[:-1].reshape(len(matrix), -1)).reshape(rows[:-1].shape)

        transform(backward, self._weights)
        if not self.lms:
            transform(forward, self._vectors[0])
            transform(backward, self._vectors[1])
            upper = np.triu(self._information, 1)  # the kernels keep no lower triangle
            whole = upper + upper.conj().T + np.diag(self._information.diagonal().real)
            with single_thread():
                transform(forward, whole)
                transform(forward, whole.T)
            self._information[:] = whole
        if not (np.all(abs(self._weights) < 1e30) and np.isfinite(self._information).all()):
            self.reset()

    def model(self, delay: int) -> Model:
        """A copy of what has been learned, at the loudest level if the signal is in a lull."""
        if self.basis is None:
            raise ValueError("there is no model yet: the canceller has not locked on a signal")
        self.core.settle()
        basis, weights, noise = self.basis, self._current_weights(), self.core.guard.residual_power
        if self._kept:
            basis, weights, noise = self._kept.basis, self._kept.weights, self._kept.noise
        taps = weights[:-1].reshape(-1, self.layout.taps).copy()
        return Model(self.layout, basis, taps, complex(weights[-1]), delay, float(noise))

    def load(self, model: Model) -> None:
        """Go on from a model of the same layout."""
        if model.layout != self.layout:
            raise ValueError(f"the model was learned with {model.layout}, not {self.layout}")
        current = self.basis
        self.reset()
        weights = np.append(model.weights, model.dc)
        noise = max(model.residual_power, 1e-14 * float(np.vdot(weights, weights).real), 1e-60)
        information = np.eye(len(self._information)) * (_WARM / noise)
        self._restore(_Kept(model.basis, weights, information, 0 * self._vectors, noise))
        self.basis = None
        self.set_basis(model.basis)
        if current:
            self.set_basis(current)
