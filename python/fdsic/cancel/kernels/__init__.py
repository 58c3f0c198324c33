"""The arithmetic, in NumPy. lib/ holds the same classes in C++, and the tests compare the two.

Nothing here decides what to learn or when, and the constants come in as arguments.
"""

from typing import Any

from ... import backend as backends
from . import twins
from .guard import HOP

__all__ = ["HOP", "KernelCache", "choose"]


class KernelCache(dict[Any, Any]):
    """Kernels made for one stage. They hold working memory, so a copy starts empty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return KernelCache, ()


def choose(backend: str) -> Any:
    """The module that holds this backend's kernel classes."""
    return backends.kernels(backend) or twins
