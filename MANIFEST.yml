title: gr-fdsic
version: 0.1.0
brief: Nonlinear self-interference cancellation for full-duplex radios
tags:
  - full duplex
  - self-interference
  - adaptive filter
  - power amplifier
author:
  - The gr-fdsic contributors
copyright_owner:
  - The gr-fdsic contributors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Removes a radio's own transmission, with its amplifier's distortion, from what it receives.
  It learns the transmitter and the room on polynomials that are orthonormal for the signal.
  Includes automatic alignment, a simulated radio, USRP flowgraphs and replay of recordings.
