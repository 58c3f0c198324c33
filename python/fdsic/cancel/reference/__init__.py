"""The engines' inner loops in NumPy. lib/ holds the same classes, step for step, in C++."""

from .block import BlockCore
from .lms import LmsCore

__all__ = ["BlockCore", "LmsCore"]
