id: fdsic_transmit_source
label: Transmit Source
category: '[Full Duplex SIC]/Radios'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: string
  default: ofdm
  options: [ofdm, single-carrier, pulse-shaped]
  option_labels: [OFDM, Single carrier, Pulse shaped]
- id: mcs
  label: MCS schedule
  dtype: string
  default: 16qam
- id: amplitude
  label: Amplitude (RMS)
  dtype: real
  default: '0.2'
- id: oversampling
  label: Oversampling
  dtype: int
  default: '2'
  hide: part
- id: silence
  label: Silent start (samples)
  dtype: int
  default: '0'
  hide: part
- id: tag_key
  label: MCS tag key
  dtype: string
  default: mcs
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: tx
  domain: stream
  dtype: complex

asserts:
- ${ amplitude >= 0 }
- ${ 1 <= oversampling <= 64 }
- ${ silence >= 0 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.transmit_source(
        waveform=${waveform},
        mcs=${mcs},
        amplitude=${amplitude},
        oversampling=${oversampling},
        silence=${silence},
        tag_key=${tag_key},
        seed=${seed},
    )
  callbacks:
  - set_mcs(${mcs})
  - set_amplitude(${amplitude})

documentation: |-
  An endless test signal, with a tag where each MCS starts.

  MCS schedule: a name, or names with their lengths in samples, which repeat: qpsk:50000,64qam:80000. The names are bpsk, qpsk, 8psk, 16qam to 1024qam, the paper's gaussian, uniform and mixture, and off.
  Oversampling: samples for each symbol, or for OFDM the sample rate over the occupied band.

file_format: 1
