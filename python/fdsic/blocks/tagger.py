"""A block that passes tx on and adds tags to it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from .base import SAMPLE, Block


class Tagger(Block):
    def __init__(self, key: Any, buffer: int) -> None:
        super().__init__([SAMPLE], [SAMPLE], buffer)
        self._key = key
        self._position = 0
        self._due: deque[tuple[int, Any]] = deque()

    def _examine(self, x: np.ndarray) -> Iterable[tuple[int, Any]]:
        """(stream index, tag value) pairs; an index may lie just past these samples."""
        raise NotImplementedError

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        x = output_items[0][:] = input_items[0]
        self._due.extend(self._examine(x))
        while self._due and self._due[0][0] < self._position + len(x):
            index, value = self._due.popleft()
            if not self._due or self._due[0][0] != index:  # tags on one sample have no order
                self.tag(index - self._position, self._key, value)
        self._position += len(x)
        return len(x)
