"""The NumPy classes under the names that the C++ module gives its own."""

from .lms import LmsCore
from .rows import Rows
from .stages import Branches, Cascade
from .subtractor import Subtractor

__all__ = ["Branches", "Cascade", "LmsCore", "Rows", "Subtractor"]
