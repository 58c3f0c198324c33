id: fdsic_lms_canceller
label: LMS Canceller
category: '[Full Duplex SIC]/AOP-LMS Chain'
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
- id: step
  label: Step
  dtype: raw
  default: '0.5'
- id: delay
  label: Delay
  dtype: int
  default: '0'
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
- id: buffer_items
  label: Buffer (items)
  category: More
  dtype: int
  default: '262144'
  hide: part

inputs:
- label: basis
  domain: stream
  dtype: complex
  vlen: ${ order if even_orders else (order + 1) // 2 }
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

asserts:
- ${ 1 <= order <= (9 if even_orders else 15) }
- ${ even_orders or order % 2 == 1 }
- ${ 1 <= taps <= 128 }
- ${ all(0 < s < 2 for s in (step if isinstance(step, (list, tuple)) else [step])) }
- ${ 0 <= delay <= 1048576 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.lms_canceller(
        order=${order},
        taps=${taps},
        step=${step},
        delay=${delay},
        adapt=${adapt},
        conjugate=${conjugate},
        dc=${dc},
        even_orders=${even_orders},
        normalized=${normalized},
        carry_over=${carry_over},
        guard=${guard},
        buffer=${buffer_items},
    )
  callbacks:
  - set_step(${step})
  - set_delay(${delay})
  - set_adapt(${adapt})

documentation: |-
  Adapts a filter on each basis function and subtracts the result from rx. The model carries over every change of basis.

  basis: from the AOP Basis Generator, with the same Order and Even orders.
  rx: the received samples. With a real radio, take both streams through an Aligner first.
  out: rx without the interference, with rx's tags.
  control: "adapt", "freeze" or "reset", or a pair or dictionary with adapt, freeze, reset, step or delay.

  Step: between 0 and 2, or a list with one for each polynomial. Lower it under a strong wanted signal.
  Delay: the lag of the first tap in samples.

file_format: 1
