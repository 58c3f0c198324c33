"""The choice between the C++ kernels and the NumPy reference."""

from __future__ import annotations

import os
from functools import cache
from importlib import import_module
from types import ModuleType

from . import checks
from .notices import log

BACKENDS = ("auto", "native", "numpy")


@cache
def _load() -> ModuleType | ImportError:
    try:
        module = import_module("._kernels", __package__)
    except ImportError as error:
        return error
    if target := os.getenv("FDSIC_SIMD"):
        module.select_simd_target(checks.choice("FDSIC_SIMD", target, module.simd_targets()))
    return module


@cache
def _announce(reason: str) -> None:
    log.warning("fdsic is running on its NumPy reference, which is far slower: %s", reason)


def kernels(backend: str = "auto") -> ModuleType | None:
    """The kernel module, or None for NumPy. FDSIC_BACKEND decides what "auto" means."""
    if checks.choice("backend", backend, BACKENDS) == "auto":
        backend = checks.choice("FDSIC_BACKEND", os.getenv("FDSIC_BACKEND") or "auto", BACKENDS)
        if backend == "numpy":
            _announce("FDSIC_BACKEND asks for it")
    if backend == "numpy":
        return None
    module = _load()
    if isinstance(module, ModuleType):
        return module
    reason = f"the C++ kernels did not load ({module}); see `fdsic doctor`"
    if backend == "native":
        raise ValueError(reason)
    _announce(reason)
    return None


def describe(backend: str = "auto") -> str:
    """Name the code that `backend` runs, such as "native (AVX2)"."""
    module = kernels(backend)
    return f"native ({module.simd_target()})" if module else "numpy"
