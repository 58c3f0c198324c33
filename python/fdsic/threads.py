"""Keeping BLAS on one thread.

Our matrices are small. After one product BLAS's idle threads spin for a tenth of a second,
on cores that the flowgraph needs.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (it loads every BLAS that we use)
from threadpoolctl import ThreadpoolController

# Found now, not on first use: from a block's thread, the search of the loaded libraries
# deadlocks with an import in another thread.
_blas = ThreadpoolController().select(user_api="blas")
_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@contextmanager
def single_thread() -> Iterator[None]:
    """The limit is process-wide, so the last thread to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_blas.limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
