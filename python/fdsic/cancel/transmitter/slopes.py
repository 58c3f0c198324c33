"""How a cascade's prediction changes with each parameter of its transmitter stage."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channel.predictor import Predictor
from ..kernels.stages import Kind, envelope
from ..page import Page
from .cascade import MAX_LANES, Cascade, FilterTap, Modulator, Parameter, Term
from .envelope import BOUND, MAX_DEGREE

_ONE = "one"
_Factor = tuple[Hashable, int]  # a signal's name, and its lag


class Slopes(NamedTuple):
    """Adding d to parameter i adds d * columns[direct[i]] + conj(d) * columns[mirrored[i]].

    What lies ahead of the amplifier moves its envelope, and so acts through conj(d) as well.
    A term does not, and has -1 there.
    """

    columns: np.ndarray
    direct: np.ndarray
    mirrored: np.ndarray


class _Lane:
    """One lane's signals, made when they are first named.

    A change dv of v changes the reference by the sum over d of
    A_d[n] dv[n - d] + B_d[n] conj(dv[n - d]).
    """

    def __init__(self, stage: Cascade, v: np.ndarray, inner: slice) -> None:
        self._stage, self._v, self._inner = stage, v, inner
        t, self._soften = envelope(v, BOUND)
        self._free = t < stage.top
        self._t = np.minimum(t, np.float32(stage.top))
        self._powers = np.empty((MAX_DEGREE + 1, len(v)))
        self._powers[0] = 1
        for k in range(MAX_DEGREE):
            np.multiply(self._powers[k], self._t, out=self._powers[k + 1])
        self._responses: dict[tuple[str, int], Any] = {}

    def _polynomial(self, coefficients: np.ndarray) -> np.ndarray:
        size = np.flatnonzero(coefficients).max(initial=0) + 1
        parts = self._powers[:size].T @ coefficients[:size].view(float).reshape(size, 2)
        return np.asarray(parts.astype(np.float32, order="C").view(np.complex64)[:, 0])

    def _at(self, x: np.ndarray, lag: int) -> np.ndarray:
        return x[self._inner.start - lag : self._inner.stop - lag]

    def responses(self) -> dict[tuple[str, int], Any]:
        if self._responses:
            return self._responses
        v, at, soften = self._v, self._at, self._soften
        conjugate, square = v.conj(), v * v * soften
        rise = (
            soften * soften * self._free / (np.float32(BOUND / 2) * (self._t + 1.000001))
        )  # dt/dp
        found: dict[tuple[str, int], Any] = defaultdict(int)
        by_power: dict[int, Any] = defaultdict(int)  # the response to a change of |v[n - d]|^2
        for (kind, carried, shaped), whole in self._stage.groups.items():
            gain = at(self._polynomial(whole), shaped)
            slope = at(self._polynomial(whole[1:] * np.arange(1, len(whole))) * rise, shaped)
            carrier = at(v if kind == Kind.PLAIN else conjugate, carried)
            if kind == Kind.MIRROR:
                found["A", shaped] += gain * carrier * at(2 * v * soften, shaped)
                slope = (slope - gain * at(soften, shaped)) * at(square, shaped)
                gain = gain * at(square, shaped)
            found["A" if kind == Kind.PLAIN else "B", carried] += gain
            by_power[shaped] += carrier * slope
        for lag, response in by_power.items():
            found["A", lag] += response * at(conjugate, lag)
            found["B", lag] += response * at(v, lag)
        lags = {lag for _, lag in found}
        self._responses = {(side, lag): found[side, lag] for side in "AB" for lag in sorted(lags)}
        return self._responses

    def fill(self, name: Any, out: np.ndarray) -> None:
        stage, v = self._stage, self._v
        if name[0] == "P":
            out[:] = stage.polynomials[name[1], : name[1] + 1] @ self._powers[: name[1] + 1]
            if name[2]:
                out *= v * v * self._soften
        elif name[0] in "vu":
            if name[0] == "u":
                v = v - stage.leak
                v = (v - stage.image * v.conj()) / (1 - abs(stage.image) ** 2)
            out[:] = v.conj() if name[1] else v
        else:
            side, lag, through_image = name
            out[self._inner] = self.responses()[side, lag]
            if through_image:  # the response to a change of u
                other, image = ("B", stage.image.conjugate()) if side == "A" else ("A", stage.image)
                out[self._inner] += image * self.responses()[other, lag]


def _products(parameter: Parameter, lanes: list[_Lane]) -> list[list[tuple[int, _Factor, _Factor]]]:
    """For the direct column, and any mirrored one: (lane, factor, factor) to be summed."""
    if isinstance(parameter, Term):
        kind, carried, shaped, order = parameter
        names = ("v", kind != Kind.PLAIN), ("P", order, kind == Kind.MIRROR)
        return [[(r, ((r, names[0]), carried), ((r, names[1]), shaped)) for r in range(len(lanes))]]
    columns: dict[str, list[tuple[int, _Factor, _Factor]]] = {"A": [], "B": []}
    for r in [parameter.lane] if isinstance(parameter, FilterTap) else range(len(lanes)):
        for side, lag in lanes[r].responses():
            source: _Factor = _ONE, 0
            if isinstance(parameter, FilterTap):
                source = "x" if side == "A" else "conj x", lag + parameter.lag
            elif parameter is Modulator.IMAGE:
                source = (r, ("u", side == "A")), lag
            response = r, (side, lag, isinstance(parameter, FilterTap))
            columns[side].append((r, (response, 0), source))
    return list(columns.values())


def slopes(
    kernels: Any,
    predictor: Predictor,
    page: Page,
    parameters: Sequence[Parameter],
    hop_scales: np.ndarray,
) -> Slopes:
    """The slopes on this page, through the predictor's channel, with each hop scaled."""
    stage, lags = predictor.stage, predictor.lags
    assert isinstance(stage, Cascade)
    terms = [lag for p in (*stage.terms, *parameters) if isinstance(p, Term) for lag in p[1:3]]
    taps = [p.lag for p in parameters if isinstance(p, FilterTap)]
    ahead = -min([0, *terms]) - min([0, *taps])
    back = max([0, *terms]) + max([0, *taps])
    start, stop = -lags[-1] - back, len(page) - lags.start + ahead

    kernel = stage.modulated.kernel(kernels, tuple(range(stage.lanes)))
    modulated = np.empty((stage.lanes, stop - start), np.complex64)
    kernel.references(page.read(start + stage.ahead - kernel.memory, stop + stage.ahead), modulated)
    lanes = [_Lane(stage, v, slice(back, stop - start - ahead)) for v in modulated]

    x = page.read(start, stop) * np.float32(stage.power**-0.5)
    plain = {_ONE: 1, "x": x, "conj x": x.conj()}
    rows: dict[Any, int] = {name: index for index, name in enumerate(plain)}
    table, indices, count = [], [], 0
    for parameter in parameters:
        columns = _products(parameter, lanes)
        indices.append((count, count + 1 if len(columns) == 2 else -1))
        for products in columns:
            for lane, *factors in products:
                places = [(rows.setdefault(name, len(rows)), lag + ahead) for name, lag in factors]
                table.append((count, lane, *places[0], *places[1]))
            count += 1
    signals = np.zeros((len(rows), stop - start), np.complex64)
    for name, index in rows.items():
        if name in plain:
            signals[index] = plain[name]
        else:
            lanes[name[0]].fill(name[1], signals[index])

    on_lanes = predictor.places[:, 0] < MAX_LANES
    channel: np.ndarray = predictor.places[on_lanes] - np.array([0, lags.start], np.intc)
    out = np.empty((count, len(page)), np.complex64)
    kernels.Rows(signals, stop - start - len(page)).columns(
        np.array(table, np.intc), channel, predictor.weights[:-1][on_lanes], hop_scales, out
    )
    return Slopes(out, *np.array(indices).T)
