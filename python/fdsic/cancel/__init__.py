"""The model, the engines and delay alignment, on arrays."""

from .canceller import Canceller
from .model import Model
from .status import Status

__all__ = ["Canceller", "Model", "Status"]
