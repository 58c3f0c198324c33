"""Moments, orthonormal polynomials and look-up tables, on arrays."""

from .moments import Moments
from .polynomials import Basis, orthonormal_polynomials
from .table import Table

__all__ = ["Basis", "Moments", "Table", "orthonormal_polynomials"]
