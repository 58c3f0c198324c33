"""The `control` message port."""

from __future__ import annotations

from typing import Any

import pmt

from .. import checks
from ..notices import WarnOnce
from . import tags


def _items(message: Any) -> list[tuple[object, object]]:
    """From a name, a (name . value) pair, a dictionary, or a PDU's dictionary."""
    if pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
        message = pmt.car(message)
    if not pmt.is_pair(message):
        return [(tags.plain(message), None)]
    pairs = []
    while pmt.is_pair(message) and pmt.is_pair(pmt.car(message)):
        pairs.append(pmt.car(message))
        message = pmt.cdr(message)
    return [(tags.plain(pmt.car(pair)), tags.plain(pmt.cdr(pair))) for pair in pairs or [message]]


def obey(target: Any, message: Any, warn: WarnOnce) -> None:
    """Call the setters that a message names. A bad message only warns."""
    for name, value in _items(message):
        try:
            on = value is None or (name in ("adapt", "freeze") and checks.flag(str(name), value))
            if name in ("adapt", "freeze"):
                target.set_adapt(on == (name == "adapt"))
            elif name == "reset":
                if value not in (False, 0):  # a button's release
                    target.reset()
            elif name in ("step", "delay"):
                getattr(target, f"set_{name}")(value)
            else:
                raise ValueError(f"{name!r} is not adapt, freeze, reset, step or delay")
        except ValueError as error:
            warn(f"ignoring a control message: {error}", topic=repr(name))
