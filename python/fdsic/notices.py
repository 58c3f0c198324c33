"""Warnings that a stream could raise a million times, given once."""

from __future__ import annotations

import logging

log = logging.getLogger("fdsic")


class WarnOnce:
    """Logs the first warning about each topic, and falls silent after a few topics."""

    _MOST = 16

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def __call__(self, message: str, topic: str | None = None) -> None:
        topic = topic or message
        if topic not in self._seen and len(self._seen) < self._MOST:
            self._seen.add(topic)
            log.warning("%s", message)
