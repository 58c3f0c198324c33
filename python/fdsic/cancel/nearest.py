"""The memory polynomial that comes nearest to a cascade."""

from __future__ import annotations

import numpy as np

from ..basis import Basis, Moments
from ..threads import single_thread
from .algebra import Factor
from .channel.predictor import Predictor, grid
from .channel.regressors import Bench, Regressors, predict
from .layout import Layout
from .page import BEFORE, Page
from .policy.fitting import damping
from .transmitter.branches import Branches

_WHITE = 8192  # samples of white noise that stand in for tx when there are none


def nearest(kernels: object, cascade: Predictor, layout: Layout, page: Page | None) -> Predictor:
    """In the least-squares sense, on the page's tx."""
    if page is None:
        noise = np.random.default_rng(0).standard_normal(2 * (BEFORE + _WHITE), "f").view("F")
        page = Page(noise * np.float32((cascade.stage.power / 2) ** 0.5), np.zeros(_WHITE, "F"))
    moments = Moments.of(page.read(0, len(page)), layout.order)
    stage = Branches(layout, Basis.from_moments(moments, layout.order, layout.even_orders))
    blank = Predictor.blank(stage, grid(range(layout.branches), range(layout.taps)))
    constant, hops = cascade.weights[-1], np.ones(len(page.usable))
    with single_thread():
        target = predict(kernels, cascade.scaled(1, -constant), page)
        regressors = Regressors(Bench(kernels, layout.dc), blank, page)
        gram = regressors.gram(hops)
        weights = Factor(gram, damping(gram)).solve(regressors.gradients(target, hops).sum(axis=0))
    return blank.weighted(weights).scaled(1, constant)
