"""Watching a canceller's input and output, so that it fails safe."""

from __future__ import annotations

HOP = 64  # samples between decisions
_NO_LIMIT = 1e30


class Guard:
    """Meters the signals once a hop, and sets the limits that apply in the next hop."""

    def __init__(self) -> None:
        self.enabled = True
        self.rx_power = self.residual_power = 0.0
        self.clipped = 0
        self.alarms = 0
        self.wild = 0.0  # a residual power this far above the input's is not sent on
        self.restart()

    def restart(self) -> None:
        self.bypass = False  # leave the prediction out, since it does harm
        self.impulse = _NO_LIMIT  # a received power above this teaches nothing
        self._harm = self._loudest = 0.0

    def update(self, rx: float, residual: float, usable: int) -> None:
        """Take a hop's mean powers, without DC, and the count of samples fit to learn from."""
        self.rx_power += (rx - self.rx_power) / 128
        self.residual_power += ((rx if self.bypass else residual) - self.residual_power) / 128
        if not self.enabled:
            return
        if usable < HOP // 2:  # if it lasts, it is a new level and no impulse
            self.impulse = min(1.5 * self.impulse, _NO_LIMIT)
        elif rx > 0:
            self._loudest = max(rx, self._loudest * (1 - 2.0**-20))
            self.impulse = min(400 * self._loudest, _NO_LIMIT)
            self.wild = 16 * max(rx, self.rx_power)
        if rx + residual > 0:
            harm = self._harm + ((residual - rx) / (residual + rx) - self._harm) / 16
            self._harm = min(max(harm, -0.05), 0.08)
            was, self.bypass = self.bypass, self._harm > (0.0 if self.bypass else 0.03)
            self.alarms += self.bypass and not was
