"""Gauss-Newton steps on the transmitter stage, with each page's channel solved out.

The stage and the channel can stand in for each other in many ways, so steps on one at a time
crawl. Here the stage moves only in what no channel could do for it (variable projection).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..algebra import Factor
from ..channel.predictor import Predictor
from ..channel.regressors import FOLDS, Bench, Regressors, scale_hops
from ..kernels import HOP
from ..page import Page, powers
from ..transmitter.cascade import Cascade, Parameter
from ..transmitter.slopes import slopes
from ..tuning import FIT, STUDY
from .fitting import Evidence, damping, examine


class Sheet(NamedTuple):
    """A page with its own channel, and the weights and noise power that it is scored with."""

    page: Page
    predictor: Predictor
    hop_weights: np.ndarray
    noise: float


class Quadratic(NamedTuple):
    """The residual energy over the noise power, near the present stage. Its unknowns are each
    parameter's real and imaginary part in turn."""

    gram: np.ndarray
    gradients: np.ndarray  # a row for each fold
    sizes: np.ndarray  # the diagonal before the channel was solved out: what rounding scales with
    energy: float
    interference: float

    def plus(self, other: Quadratic | None) -> Quadratic:
        return Quadratic(*map(add, self, other)) if other else self


def _factor(evidence: Evidence, predictor: Predictor, noise: float) -> Factor:
    """A page's channel may stray from the common one, but not far where the page says little."""
    spread = STUDY.channel_spread * (abs(predictor.weights[:-1]) ** 2).sum()
    loading = damping(evidence.gram)
    loading[:-1] += noise / spread if spread else 0
    return Factor(evidence.gram, loading)


def _compact(predictor: Predictor, evidence: Evidence) -> Predictor:
    """A channel that is flat outside the band of tx, where a linear fit says nothing of it.

    Distortion falls there, and the first terms must be seen through something.
    """
    gram, cross = evidence.gram, evidence.gradient + evidence.gram @ predictor.weights
    weights = np.zeros_like(cross)
    weights[-1] = predictor.weights[-1]
    cross = cross - gram @ weights
    peak = int(np.argmax(abs(cross[:-1]) ** 2 / (gram.diagonal().real[:-1] + damping(gram)[:-1])))
    weights[peak] = cross[peak] / gram[peak, peak].real
    loading = np.full(len(weights), STUDY.compactness * gram[0, 0].real)
    step = Factor(gram, loading).solve(cross - gram[:, peak] * weights[peak])
    return predictor.weighted(weights + step)


def linearise(
    bench: Bench,
    predictor: Predictor,
    page: Page,
    parameters: Sequence[Parameter],
    fold: int | None = None,
    stands_for: float = 1,
) -> tuple[Sheet, Quadratic] | None:
    """Fit the page's own channel, starting from the predictor's, and expand around that.

    With `fold`, the page is all in that one, and its Gram matrix counts `stands_for` times.
    """
    regressors = Regressors(bench, predictor, page)
    for _ in range(FIT.most_passes):
        if not (seen := examine(regressors, predictor.weights)):
            return None
        evidence, gradient = seen[0], seen[0].gradient
        left = evidence.left(Factor(evidence.gram, damping(evidence.gram)).solve(gradient))
        noise = left / evidence.freedom
        factor = _factor(evidence, predictor, noise)
        predictor = predictor.weighted(predictor.weights + factor.solve(gradient))
        if left > FIT.settled * evidence.energy:
            break
    scales = np.sqrt(evidence.hop_weights)
    e = scale_hops(page.less(regressors.predict(predictor.weights)), scales)
    energy = len(e) * powers(e, len(e))[0]
    assert isinstance(predictor.stage, Cascade)
    if not predictor.stage.terms:
        predictor = _compact(predictor, evidence._replace(gradients=evidence.gradients * 0))

    # In units of the noise, so that single precision holds the sums at any scale of rx.
    unit = noise**-0.5
    found = slopes(bench.kernels, predictor.scaled(unit), page, parameters, scales)
    columns, e = found.columns, e * np.float32(unit)
    gradients = np.zeros((FOLDS, len(columns)), complex)
    gram = whole = np.zeros((len(columns),) * 2, complex)
    if stands_for:
        rows = scale_hops(regressors.matrix(), scales)
        whole = blas.cherk(stands_for, columns.T, trans=2).astype(complex)
        cross = blas.cgemm(1, rows.T, columns.T, trans_a=2).astype(complex)
        by_channel = factor.solve(cross)
        gram = whole + np.triu(whole, 1).conj().T - stands_for * cross.conj().T @ by_channel
    if fold is not None:  # over the whole page, the channel has left nothing that it could take
        gradients[fold % FOLDS] = (columns @ e.conj()).conj()
    else:
        edges = len(scales) * np.arange(FOLDS + 1) // FOLDS * HOP
        for row, part in zip(gradients, map(slice, edges, edges[1:]), strict=True):
            own = e[part].conj()
            row[:] = (columns[:, part] @ own - (rows[:, part] @ own) @ by_channel).conj()

    # A change a + ib of a parameter moves the prediction by a (P + Q) + b i (P - Q).
    mixing = np.zeros((len(columns) + 1, 2 * len(parameters)), complex)
    index = 2 * np.arange(len(parameters))
    mixing[found.direct, index], mixing[found.direct, index + 1] = 1, 1j
    mixing[found.mirrored, index], mixing[found.mirrored, index + 1] = 1, -1j
    mixing = mixing[:-1]
    sizes = whole.diagonal().real @ abs(mixing)
    real = (mixing.conj().T @ gram @ mixing).real if stands_for else np.zeros((len(sizes),) * 2)
    totals = energy / noise, evidence.interference * evidence.samples / noise
    quadratic = Quadratic(real, (gradients @ mixing.conj()).real, sizes, *totals)
    if not all(np.isfinite(part).all() for part in quadratic):
        return None
    return Sheet(page, predictor, evidence.hop_weights, noise), quadratic


def rescore(bench: Bench, sheet: Sheet, stage: Cascade) -> tuple[float, Predictor]:
    """The energy over the noise power that another stage leaves, and its channel for that."""
    predictor = replace(sheet.predictor, stage=stage)
    regressors = Regressors(bench, predictor, sheet.page)
    if not (seen := examine(regressors, predictor.weights, sheet.hop_weights)):
        return np.inf, predictor
    step = _factor(seen[0], predictor, sheet.noise).solve(seen[0].gradient)
    return seen[0].left(step) / sheet.noise, predictor.weighted(predictor.weights + step)
