"""Waveforms, amplifiers, channels and receiver impairments, on arrays."""

from .amplifier import rapp, saleh
from .radio import Radio
from .streamer import Streamer
from .waveforms import Transmitter

__all__ = ["Radio", "Streamer", "Transmitter", "rapp", "saleh"]
