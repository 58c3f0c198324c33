"""Solving Hermitian systems that rounding may have left slightly indefinite."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_RETRIES = (0.0, 1e-5, 1e-3, 1e-1)  # more of the diagonal, each time a factorisation fails


class Factor:
    """The Cholesky factor of matrix + diag(loading). It never raises: if the matrix is beyond
    saving, `ok` is False and every solution is zero, which means "learn nothing"."""

    def __init__(self, matrix: np.ndarray, loading: np.ndarray | float) -> None:
        prefix = "z" if matrix.dtype.kind == "c" else "d"
        self._potrs, self._trtrs = (getattr(lapack, prefix + name) for name in ("potrs", "trtrs"))
        diagonal = matrix.diagonal().real
        for extra in _RETRIES:
            loaded = np.array(matrix, order="F")
            more = extra * (abs(diagonal) + extra * abs(diagonal).max()) if extra else 0
            loaded.ravel("F")[:: len(matrix) + 1] = diagonal + loading + more
            self._lower, failed = getattr(lapack, prefix + "potrf")(loaded, 1, 0, 1)
            self.ok = not failed and bool(np.isfinite(self._lower.diagonal()).all())
            if self.ok:
                break

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For a vector, or for each column of a matrix."""
        return self._checked(self._potrs(self._lower, right, 1)[0] if self.ok else right)

    def whiten(self, right: np.ndarray) -> np.ndarray:
        """L^-1 right: the squared length of a whitened gradient is what its step would gain."""
        return self._checked(self._trtrs(self._lower, right, 1)[0] if self.ok else right)

    def _checked(self, x: np.ndarray) -> np.ndarray:
        return x if self.ok and np.isfinite(x).all() else np.zeros_like(x)
