"""Recognising a converter's rails in the received samples."""

from __future__ import annotations

import numpy as np

BAND = 1.01  # the two rails of even an 8-bit converter lie within this ratio


def find_rail(rx: np.ndarray) -> float | None:
    """The level at which I or Q piles up, if it does. rx is contiguous complex64."""
    parts = rx.view(np.float32)
    rails = []
    for rail in (float(parts.max()), float(parts.min())) if len(parts) else ():
        count = np.count_nonzero(parts == rail)
        if 3 <= count < len(parts) / 4 and 0 < abs(rail) < np.inf:
            rest = parts[parts != rail]
            # A quantised signal repeats its top value too, but less often than the next one.
            if count > 2 * np.count_nonzero(rest == (rest.max() if rail > 0 else rest.min())):
                rails.append(abs(rail))
    if not rails:
        return None
    return min(rails) if max(rails) <= BAND * min(rails) else max(rails)
