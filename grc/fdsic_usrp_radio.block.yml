id: fdsic_usrp_radio
label: USRP Full-Duplex Radio
category: '[Full Duplex SIC]/Radios'
flags: [python, throttle]

parameters:
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
- id: sample_rate
  label: Sample rate (S/s)
  dtype: real
  default: samp_rate
- id: args
  label: Device arguments
  dtype: string
  default: ''
- id: tx_gain
  label: Tx gain (dB over min)
  dtype: real
  default: '0'
- id: rx_gain
  label: Rx gain (dB over min)
  dtype: real
  default: '0'
- id: tx_antenna
  label: Tx antenna
  dtype: string
  default: TX/RX
  hide: part
- id: rx_antenna
  label: Rx antenna
  dtype: string
  default: RX2
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: complex

outputs:
- label: rx
  domain: stream
  dtype: complex
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ sample_rate > 0 }
- ${ tx_gain >= 0 }
- ${ rx_gain >= 0 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.usrp_radio(
        frequency=${frequency},
        sample_rate=${sample_rate},
        args=${args},
        tx_gain=${tx_gain},
        rx_gain=${rx_gain},
        tx_antenna=${tx_antenna},
        rx_antenna=${rx_antenna},
    )
  callbacks:
  - set_frequency(${frequency})
  - set_tx_gain(${tx_gain})
  - set_rx_gain(${rx_gain})

documentation: |-
  A USRP sink and source on one frequency, with automatic DC and IQ correction off. It has not yet run on hardware. Read docs/hardware.md first: too little isolation destroys the receiver.

  Frequency: it refuses to start at 0. Choose one that you are allowed to transmit on.
  Gains: in dB above the device's lowest.

  To start both streams at one device time, add a Python Snippet in "Main - After Init" that calls this block's arm(), as the examples do.

file_format: 1
