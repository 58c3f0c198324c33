id: fdsic_si_canceller
label: SI Canceller
category: '[Full Duplex SIC]'
flags: [python]

parameters:
- id: order
  label: Order
  dtype: int
  default: '7'
- id: taps
  label: Taps
  dtype: int
  default: '16'
- id: delay
  label: Delay
  dtype: raw
  default: '"auto"'
- id: engine
  label: Engine
  dtype: string
  default: block
  options: [block, lms]
  option_labels: ['Block (deepest, fastest)', LMS (the paper)]
- id: step
  label: Step
  dtype: raw
  default: '0.5'
  hide: ${ 'none' if engine == 'lms' else 'all' }
- id: adapt
  label: Adapt
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: conjugate
  label: Conjugate branch
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: dc
  label: DC term
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: even_orders
  label: Even orders
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: half_sample
  label: Half-sample branch
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: model
  label: Model file
  dtype: file_open
  default: ''
  hide: part
- id: tag_key
  label: MCS tag key
  category: MCS
  dtype: string
  default: mcs
  hide: part
- id: table
  label: Table
  category: MCS
  dtype: string
  default: ''
  hide: part
- id: mcs_map
  label: MCS map
  category: MCS
  dtype: raw
  default: None
  hide: part
- id: moment_samples
  label: 'N_max (0: running)'
  category: MCS
  dtype: int
  default: '0'
  hide: part
- id: moment_interval
  label: 'N_int (0: running)'
  category: MCS
  dtype: int
  default: '0'
  hide: part
- id: basis
  label: Basis
  category: More
  dtype: string
  default: aop
  options: [aop, linear, hp, hermite, whitened]
  option_labels: [Orthonormal (AOP), Linear, Plain polynomial (HP), Ito-Hermite, Whitened HP]
  hide: part
- id: max_delay
  label: Max delay
  category: More
  dtype: int
  default: '524288'
  hide: part
- id: sample_rate
  label: 'Sample rate (0: from tags)'
  category: More
  dtype: real
  default: '0'
  hide: part
- id: clip_level
  label: 'Clip level (0: detect)'
  category: More
  dtype: real
  default: '0'
  hide: part
- id: normalized
  label: Normalised step
  category: More
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: carry_over
  label: Carry model over
  category: More
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: guard
  label: Guard
  category: More
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: status_interval
  label: Status interval
  category: More
  dtype: int
  default: '131072'
  hide: part
- id: buffer_items
  label: Buffer (items)
  category: More
  dtype: int
  default: '1048576'
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: complex
- label: rx
  domain: stream
  dtype: complex
- domain: message
  id: control
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
- domain: message
  id: status
  optional: true

asserts:
- ${ 1 <= order <= (9 if even_orders else 15) }
- ${ even_orders or order % 2 == 1 }
- ${ 1 <= taps <= 128 }
- ${ taps * ((order if even_orders else (order + 1) // 2) + conjugate + half_sample) <= 512 }
- ${ all(0 < s < 2 for s in (step if isinstance(step, (list, tuple)) else [step])) }
- ${ delay == "auto" or (isinstance(delay, (int, float)) and delay == int(delay)) }
- ${ moment_samples == moment_interval == 0 or 2 <= moment_samples <= moment_interval }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.si_canceller(
        order=${order},
        taps=${taps},
        delay=${delay},
        engine=${engine},
        step=${step},
        adapt=${adapt},
        conjugate=${conjugate},
        dc=${dc},
        even_orders=${even_orders},
        half_sample=${half_sample},
        model=${model},
        tag_key=${tag_key},
        table=${table},
        mcs_map=${mcs_map},
        moment_samples=${moment_samples},
        moment_interval=${moment_interval},
        basis=${basis},
        max_delay=${max_delay},
        sample_rate=${sample_rate},
        clip_level=${clip_level},
        normalized=${normalized},
        carry_over=${carry_over},
        guard=${guard},
        status_interval=${status_interval},
        buffer=${buffer_items},
    )
  callbacks:
  - set_order(${order})
  - set_taps(${taps})
  - set_delay(${delay})
  - set_step(${step})
  - set_adapt(${adapt})

documentation: |-
  Removes your own transmission, with the amplifier's distortion, from what you receive. The defaults need no tuning.

  tx: the samples that go to the transmitter. Wire it straight from the same port; it never holds the transmitter up.
  rx: the received samples. rx_time tags let it step over overflows.
  out: rx without the interference, sample for sample, with rx's tags. Until it has locked, rx passes untouched.
  control: "adapt", "freeze" or "reset", or a pair or dictionary with adapt, freeze, reset, step or delay.
  status: a dictionary with cancellation_db, residual_power_db, delay, locked, clipped and gaps.

  Order: the highest power of the polynomial; odd, 1 to 15 (1 to 9 with even orders).
  Taps: the length of each branch's filter.
  Delay: "auto", in quotes, or the lag of the first tap in samples.
  Step: the LMS engine's, between 0 and 2. The block engine sets its own.
  Conjugate branch: cancels the IQ image. Even orders: for hard-driven amplifiers.
  Half-sample branch: for signals that fill much of the sampled band.
  Model file: start from a saved model of the same shape; with Adapt off, use it as it is.
  Table: for MCS tags; single-carrier (if empty), ofdm, or a file from `fdsic lut build`. Without tags the moments are measured.
  MCS map: for integer tags; {0: "qpsk", 1: "16qam"}, or "ieee802-11" with the key encoding.

  `fdsic tune` finds the best values for a recording.

file_format: 1
