"""Finding the few directions in which echoes move, and how fast to follow each.

A faster step in all directions would let in too much of the wanted signal.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft, linalg

from ..channel.predictor import Predictor, grid, union
from ..channel.regressors import Bench, predict
from ..kernels.movement import TILE, Loops
from ..page import Page, powers
from ..tuning import MOVE, STUDY
from .history import History
from .learner import Learner

_ALPHAS = np.geomspace(MOVE.slowest, MOVE.fastest, 16)


def echo_lags(predictor: Predictor) -> list[int]:
    """Behind the strongest path: the nearest lags, and those around the channel's far taps."""
    lags = predictor.places[:, 1]
    behind = lags - lags[np.argmax(abs(predictor.weights[:-1]))]
    far = np.unique(np.add.outer(behind[behind >= MOVE.near_lags], np.arange(-2, 4)))
    return np.union1d(np.arange(MOVE.near_lags), far)[: MOVE.most_lags].astype(int).tolist()


def _beta(alpha: Any) -> Any:
    """That of a well-damped loop (Benedict and Bordner)."""
    return alpha**2 / (2 - alpha)


def _tune(series: np.ndarray, noise: float, fastest: float) -> tuple[float, complex]:
    """The alpha and turn with which a loop would have followed this best.

    `noise` is the power of the measurements' own error, and `fastest` is in radians a tile.
    """
    count, time = len(series), np.linspace(-1, 1, len(series))
    window = np.hanning(count)
    window /= np.sqrt(count * (window @ window))
    ramp = (time @ series) / (time @ time)
    level = series - series.mean() - time * ramp  # a ramp would leak into every line
    power, angles = abs(fft.fft(level * window)) ** 2, 2 * np.pi * fft.fftfreq(count)
    power = np.where(
        (power > MOVE.line * noise / count) & (abs(angles) <= min(fastest, MOVE.most_doppler)),
        power,
        0,
    )
    # The ramp may be the start of a turn, of a radian or so in this time.
    power, angles = np.append(power, abs(2 * ramp) ** 2), np.append(angles, 1 / count)
    turn = np.exp(1j * (power[:-1] @ angles[:-1] / power[:-1].sum() if power[:-1].any() else 0.0))
    back = np.exp(-1j * angles[power > 0])
    alphas = _ALPHAS[: max(np.count_nonzero(MOVE.alpha_per_radian * fastest >= _ALPHAS), 1), None]
    free = (1 - back) * (1 - turn * back)
    missed = free / (free + back * (alphas * (1 - turn * back) + _beta(alphas)))
    costs = abs(missed) ** 2 @ power[power > 0] + MOVE.noise_gain * alphas[:, 0] * noise
    return float(alphas[np.argmin(costs), 0]), complex(turn)


class Movement:
    """Looks for moving echoes when the learner is restless, and keeps a Mover's loops right.

    A tile's taps plus its least-squares step measure where the echoes were, with noise that is
    new in every tile. So whatever stands out in the spectrum of those measurements is movement.
    """

    def __init__(self, bench: Bench, history: History) -> None:
        self._kernels, self._history = bench.kernels, history
        self._limit = 2 * np.pi * bench.max_doppler * TILE
        self.restart()

    def restart(self) -> None:
        self.mover: Any = None
        self._lags: list[int] = []
        self._loops: Loops | None = None
        self._log: np.ndarray = np.zeros(0)
        self._born = self._history.now
        self.due = self._born + MOVE.first_review

    def folded(self, predictor: Predictor) -> Predictor:
        """The predictor with the echoes where they now are, as far as its own taps reach."""
        if not self.mover:
            return predictor
        taps, places = np.asarray(self.mover.taps), predictor.places
        if predictor.stage.linear_rows > 1:  # a cascade may have taps anywhere
            later = np.unique(np.add.outer(places[:, 1], self._lags))
            places = union(places, grid(predictor.rows, later[later < MOVE.last_lag]))
        weights = predictor.placed(places).weights
        for lag, tap in zip(self._lags, taps, strict=True):
            weights[:-1] += tap * predictor.shifted(lag).placed(places).weights[:-1]
        return Predictor(predictor.stage, places, weights)

    def review(self, learner: Learner) -> None:
        history, predictor, noise = self._history, learner.predictor, learner.level
        now, restless = history.now, learner.restless
        wait = (now - self._born) // (MOVE.restless_reviews if restless else 1)
        self.due = now + min(
            max(wait, MOVE.first_review), MOVE.longest_review if self.mover else MOVE.longest_look
        )
        if self.mover:
            new = np.frombuffer(self.mover.take_log(), complex).reshape(-1, 2, len(self._lags))
            self._log = np.concatenate([self._log, new])[-MOVE.tiles :]
        else:
            self._lags = echo_lags(predictor)
            self._log = np.zeros((MOVE.tiles, 2, len(self._lags)), complex)
        # A restless learner chases the echoes and hides them, so then look again without it.
        length = TILE * len(self._log) if restless else MOVE.page
        page = history.page(
            max(now - length, learner.born, 0 if self.mover else self._born), now, predictor.lead
        )
        if not page or len(page) < MOVE.page or len(self._log) < MOVE.least_tiles:
            return
        if page.level < STUDY.lull * predictor.stage.power:
            return
        p = predict(self._kernels, predictor.scaled(1, -predictor.weights[-1]), page)
        if not 0 < (power := float(powers(p, len(p))[0])) < np.inf:
            return
        log = self._measure_again(page, p, predictor, power) if restless else self._log
        if len(log) < MOVE.least_tiles:
            return
        latest = p[-MOVE.spectrum :]
        correlation = fft.ifft(abs(fft.fft(latest.astype(complex), 2 * len(latest))) ** 2)
        if not correlation[0].real > 0:
            return
        # Coordinates in which a step's length is the power that it moves.
        apart = np.subtract.outer(self._lags, self._lags)
        values, vectors = linalg.eigh(correlation[apart] / correlation[0], check_finite=False)
        values = np.sqrt(np.maximum(values, 0) + MOVE.loading)
        to_white, from_gradient = (vectors.conj() * values).T, (vectors.conj() / values).T
        seen = log[:, 0] @ to_white.T + log[:, 1] @ from_gradient.T

        axes, noises = self._directions(seen)
        if len(axes):
            tuned = [
                _tune(seen @ a.conj(), n, self._limit) for a, n in zip(axes, noises, strict=True)
            ]
            alphas, turns = map(np.array, zip(*tuned, strict=True))
            velocity = np.zeros(len(self._lags), complex)
            if self._loops:
                velocity = np.asarray(self.mover.velocities) @ self._loops.directions
            else:
                self.mover = self._kernels.Mover(self._lags)
                self._log, self._born, self.due = self._log[:0], now, now + MOVE.first_review
            if restless:
                learner.steady()
            directions = axes @ from_gradient.conj()
            velocities = axes.conj() @ to_white @ velocity
            loops = (
                axes.conj() @ from_gradient,
                directions,
                turns,
                velocities,
                alphas,
                _beta(alphas),
            )
            self._loops = Loops(*map(np.ascontiguousarray, loops))
        elif self._loops and len(log) == MOVE.tiles:  # an echo that has stopped is held where it is
            held = np.linalg.norm(to_white @ np.asarray(self.mover.taps)) ** 2
            if held * power < MOVE.negligible * noise:
                self.mover = self._loops = None
                return
            slow = np.full(len(self._loops.alphas), MOVE.slowest)
            still = {"turns": slow * 0j, "velocities": slow * 0j, "alphas": slow, "betas": 0 * slow}
            self._loops = self._loops._replace(**still)
        else:
            return
        self.mover.set_loops(self._loops, TILE * power, MOVE.loud * TILE * noise)

    def _measure_again(
        self, page: Page, p: np.ndarray, predictor: Predictor, power: float
    ) -> np.ndarray:
        """The log as it would be had the weights always been what they are now."""
        span = self._lags[-1]
        tiles = min((len(page) - span) // TILE, len(self._log))
        e = page.less(p + np.complex64(predictor.weights[-1]))[len(page) - tiles * TILE :]
        log = self._log[len(self._log) - tiles :].copy()
        if tiles:
            gradients, places = np.empty((tiles, len(self._lags)), complex), grid([0], self._lags)
            self._kernels.Rows(p[None, -len(e) - span :], span).correlate(places, e, gradients)
            left = powers(e, TILE)
            weights = 1 / np.maximum(left / (MOVE.loud * np.quantile(left, 0.25) or np.inf), 1)
            scales = TILE * np.maximum(powers(p[-len(e) :], TILE), power)
            log[:, 1] = gradients * (weights / scales)[:, None]
        return log

    def _directions(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of unit length, and the power of the measurements' noise along each."""
        count = len(seen)
        window = np.hanning(count + 2)[1:-1, None]
        spectra = fft.fft((seen - seen.mean(axis=0)) * window, axis=0) / np.linalg.norm(window)
        power = (abs(spectra) ** 2).sum(axis=1)
        slow = abs(2 * np.pi * fft.fftfreq(count)) <= min(self._limit, MOVE.most_doppler)
        lines = spectra[slow & (power > MOVE.stands_out * np.median(power))]
        if not len(lines):
            return lines, np.zeros(0)
        strengths, axes = linalg.eigh(lines.T @ lines.conj(), check_finite=False)
        strengths, axes = (
            strengths[::-1][: MOVE.most_directions],
            axes.T[::-1][: MOVE.most_directions],
        )
        noises = np.median(abs(spectra @ axes.conj().T) ** 2, axis=0) / np.log(2)
        chance = noises * (np.sqrt(len(lines)) + np.sqrt(len(self._lags))) ** 2
        real = (strengths > MOVE.doubt * chance) & (strengths > MOVE.faintest * count)
        return axes[real], noises[real]
