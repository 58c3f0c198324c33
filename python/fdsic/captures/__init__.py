"""Reading and writing recordings."""

from .capture import Capture
from .opening import FORMATS, open_capture

__all__ = ["FORMATS", "Capture", "open_capture"]
