id: fdsic_moment_estimator
label: Moment Estimator
category: '[Full Duplex SIC]/AOP-LMS Chain'
flags: [python]

parameters:
- id: order
  label: Order
  dtype: int
  default: '7'
- id: moment_samples
  label: 'N_max (0: running)'
  dtype: int
  default: '0'
  hide: part
- id: moment_interval
  label: 'N_int (0: running)'
  dtype: int
  default: '0'
  hide: part
- id: buffer_items
  label: Buffer (items)
  category: More
  dtype: int
  default: '262144'
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: complex

outputs:
- label: tx
  domain: stream
  dtype: complex
- domain: message
  id: moments
  optional: true

asserts:
- ${ 1 <= order <= 15 }
- ${ moment_samples == moment_interval == 0 or 2 <= moment_samples <= moment_interval }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.moment_estimator(
        order=${order},
        moment_samples=${moment_samples},
        moment_interval=${moment_interval},
        buffer=${buffer_items},
    )

documentation: |-
  Measures the moments of the transmit signal for the AOP Basis Generator. tx passes unchanged; each new estimate is an fdsic_moments tag and a message.

  Order: at least the generator's.
  N_max, N_int: both 0 for a running estimate that is renewed when the signal changes. Otherwise the first N_max of every N_int samples make the estimate, as in the paper's Algorithm 2.

file_format: 1
