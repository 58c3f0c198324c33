"""A transmitter stage and the channel filter behind it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..kernels.guard import LARGEST


class Source(Protocol):
    """A transmitter stage. Reference sample n may use tx up to n + lead."""

    @property
    def power(self) -> float: ...

    @property
    def lead(self) -> int: ...

    @property
    def linear_rows(self) -> int:
        """How many references, from the first on, carry the signal and not only distortion."""

    def kernel(self, kernels: Any, rows: tuple[int, ...], limit: float = LARGEST) -> Any:
        """Makes these references, in order. `limit` bounds tx's power, in units of `power`."""


def grid(rows: Any, lags: Any) -> np.ndarray:
    """The places of every one of these lags on every one of these references."""
    return np.array([(row, lag) for row in rows for lag in lags], np.intc).reshape(-1, 2)


def keys(places: np.ndarray) -> np.ndarray:
    """A number for each place, in their order."""
    return np.asarray(places[:, 0] * (1 << 16) + places[:, 1])


def union(*parts: np.ndarray) -> np.ndarray:
    places = np.concatenate(parts)
    return np.ascontiguousarray(places[np.unique(keys(places), return_index=True)[1]], np.intc)


@dataclass(frozen=True, eq=False)
class Predictor:
    """prediction[n] = weights[-1] + sum over p of weights[p] * reference[row_p][n - lag_p].

    `places` holds each tap's (row, lag), in rising order. The first row is 0.
    """

    stage: Source
    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def blank(cls, stage: Source, places: np.ndarray) -> Predictor:
        return cls(stage, places, np.zeros(len(places) + 1, complex))

    @cached_property
    def rows(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.places[:, 0].tolist())))

    @cached_property
    def lags(self) -> range:
        return range(int(self.places[:, 1].min()), int(self.places[:, 1].max()) + 1)

    @cached_property
    def packed(self) -> np.ndarray:
        """The places as a kernel counts them: only the references in use, and lags from 0."""
        rows = np.searchsorted(self.rows, self.places[:, 0])
        return np.column_stack([rows, self.places[:, 1] - self.lags.start]).astype(np.intc)

    @property
    def lead(self) -> int:
        """Prediction n uses tx up to n + lead."""
        return self.stage.lead - self.lags.start

    def weighted(self, weights: np.ndarray) -> Predictor:
        """The same shape with other weights."""
        other = replace(self, weights=weights)
        other.__dict__.update(rows=self.rows, lags=self.lags, packed=self.packed)
        return other

    def scaled(self, gain: complex, offset: complex = 0) -> Predictor:
        return self.weighted(np.append(self.weights[:-1] * gain, self.weights[-1] + offset))

    def placed(self, places: np.ndarray) -> Predictor:
        """With these taps. Those it already has keep their weights."""
        weights = np.zeros(len(places) + 1, complex)
        _, new, old = np.intersect1d(keys(places), keys(self.places), return_indices=True)
        weights[new], weights[-1] = self.weights[old], self.weights[-1]
        return Predictor(self.stage, places, weights)

    def widened(self, places: np.ndarray) -> Predictor:
        """With these taps too, but none that would look further ahead."""
        return self.placed(union(self.places, places[places[:, 1] >= self.lags.start]))

    def detached(self) -> Predictor:
        """A copy that shares no kernel with this one, for another canceller or thread."""
        return Predictor(replace(self.stage), self.places, self.weights.copy())  # type: ignore[type-var]

    def shifted(self, lags: int) -> Predictor:
        return replace(self, places=self.places + np.array([0, lags], np.intc))
