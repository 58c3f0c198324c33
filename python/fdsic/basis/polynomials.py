"""Polynomials that are orthonormal for a signal, built from its moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import backend as backends
from .. import checks
from .moments import MAX_ORDER, Moments

KINDS = ("aop", "linear", "hp", "hermite", "whitened")
MAX_EVEN_ORDER = 9  # beyond it, neighbouring powers of |x| merge in single precision
RANGE = 100.0  # a sample this many times the mean power is a glitch or a change of level

_THIN = 1e-4  # a polynomial with this little of its predecessor's norm has no support
_ROUNDING = 1e-12


def check_order(order: object, even_orders: bool = False) -> int:
    """Validate the paper's P."""
    if even_orders:
        return checks.integer("order (with even orders)", order, 1, MAX_EVEN_ORDER)
    try:
        if (whole := checks.integer("order", order, 1, MAX_ORDER)) % 2:
            return whole
    except ValueError:
        pass
    raise ValueError(f"order must be an odd number from 1 to {MAX_ORDER}, not {order!r}")


def degrees(order: int, even_orders: bool) -> np.ndarray:
    """The degree d of each monomial x|x|^(d-1) in a basis."""
    return np.arange(1, order + 1, 1 if even_orders else 2)


def monomial_name(degree: int) -> str:
    return f"x|x|^{degree - 1}" if degree > 1 else "x"


def orthonormal_polynomials(moments: Sequence[float] | np.ndarray) -> tuple[np.ndarray, int]:
    """Algorithm 1: orthonormalise monomials v_0..v_(K-1) with E[v_i* v_j] = moments[i + j].

    Returns the lower-triangular coefficients, one polynomial a row, and the rank. A signal
    with few amplitudes supports few polynomials. The rows past the rank vanish on all those
    amplitudes, which keeps the matrix invertible, so a model survives such a signal intact.
    """
    m = np.asarray(moments, dtype=float)
    if m.ndim != 1 or len(m) % 2 == 0 or not np.all(np.isfinite(m)) or m[0] <= 0:
        raise ValueError("moments must be an odd count of finite numbers, the first positive")
    size = (len(m) + 1) // 2
    rows, inverse = np.zeros((size, size)), np.zeros((size, size))
    previous, spacing = 0.0, m[1] / m[0] if size > 1 else 1.0
    for p in range(size):
        border, known = m[p : 2 * p], inverse[:p, :p]
        projection = known @ border
        # One step of refinement wins back the digits that the running inverse loses.
        hankel = m[np.add.outer(np.arange(p), np.arange(p))]
        projection += known @ (border - hankel @ projection)
        monic = np.append(-projection, 1.0)
        schur = m[2 * p] - border @ projection  # the monic polynomial's squared norm
        if schur <= max(_THIN * previous * spacing**2, _ROUNDING * m[2 * p]):
            for k in range(p, size):
                rows[k, k - p : k + 1] = monic / np.sqrt(abs(m[2 * k]))
            return rows, p
        rows[p, : p + 1] = monic / np.sqrt(schur)
        inverse[: p + 1, : p + 1] += np.outer(monic, monic) / schur  # block-matrix inversion
        previous = schur
    return rows, size


def _whitening(moments: np.ndarray) -> tuple[np.ndarray, int]:
    """The inverse Cholesky factor of the monomials' covariance, loaded to keep it definite."""
    index = np.arange((len(moments) + 1) // 2)
    covariance = moments[np.add.outer(index, index)]
    covariance[index[1:], index[1:]] *= 1 + 1e-9
    factor = np.linalg.cholesky(covariance)
    rank = int(np.cumprod(factor.diagonal() ** 2 > 1e-6 * covariance.diagonal()).sum())
    rows = np.tril(np.linalg.inv(factor))
    rows[rank:] *= (factor.diagonal() / np.sqrt(covariance.diagonal()))[rank:, None]
    return rows, rank


@dataclass(frozen=True, eq=False)
class Basis:
    """Function k is sum_j coefficients[k, j] z|z|^(degree_j - 1), with z = x / sqrt(power).

    Function 0 is z itself. Only the first `rank` functions are excited by the signal.
    """

    power: float
    coefficients: np.ndarray
    rank: int
    even_orders: bool = False

    def __post_init__(self) -> None:
        checks.positive("power", self.power)
        c = self.coefficients
        square = c.ndim == 2 and c.shape[0] == c.shape[1] > 0 and np.isfinite(c).all()
        if not square or abs(c[0, 0] - 1) > 1e-6 or np.triu(c, 1).any() or not c.diagonal().all():
            raise ValueError("coefficients must be lower triangular, invertible and start with 1")
        checks.integer("rank", self.rank, 1, len(c))

    @classmethod
    def from_moments(
        cls, moments: Moments, order: int, even_orders: bool = False, kind: str = "aop"
    ) -> Basis:
        """The paper's basis ("aop"), or a rival's, for a signal with these moments."""
        order = check_order(order, even_orders)
        if checks.choice("basis", kind, KINDS) == "linear":
            order = 1
        if kind == "hermite":
            moments = Moments.gaussian(order, moments.power)
        if moments.order < order:
            raise ValueError(f"the moments reach order {moments.order}, not order {order}")
        sequence = moments.shape[2 : 2 * order + 1 : 1 if even_orders else 2]
        rank = (len(sequence) + 1) // 2
        if kind == "hp":
            rows = np.eye(rank)
        elif kind == "whitened":
            rows, rank = _whitening(sequence)
        else:
            rows, rank = orthonormal_polynomials(sequence)
        return cls(moments.power, rows, rank, even_orders)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The degree of each monomial."""
        return 1 + np.arange(len(self.coefficients)) * (1 if self.even_orders else 2)

    def at_power(self, power: float) -> Basis:
        """The basis for the same waveform sent at another power."""
        return replace(self, power=power)

    def evaluate(
        self, x: np.ndarray, backend: str = "auto", out: np.ndarray | None = None
    ) -> np.ndarray:
        """The functions' values as complex64, a row for each sample of x."""
        x = checks.samples("x", x)
        if out is None:
            out = np.empty((len(x), len(self.coefficients)), np.complex64)
        if native := backends.kernels(backend):
            rows = np.ascontiguousarray(self.coefficients, dtype=float)
            native.expand(x, rows, self.power, self.even_orders, out)
        else:
            with np.errstate(all="ignore"):
                z = x.astype(complex) / np.sqrt(self.power)
                out[:] = polynomial_values(z, self.coefficients, self.even_orders).T
        return out


def polynomial_values(z: np.ndarray, coefficients: np.ndarray, even_orders: bool) -> np.ndarray:
    """The reference evaluation on normalised samples: a row for each function."""
    envelope = np.abs(z) if even_orders else z.real**2 + z.imag**2
    values: np.ndarray = coefficients @ envelope ** np.arange(len(coefficients))[:, None] * z
    values[0] = z
    return values
