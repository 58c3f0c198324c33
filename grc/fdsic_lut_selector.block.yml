id: fdsic_lut_selector
label: LUT Selector
category: '[Full Duplex SIC]/AOP-LMS Chain'
flags: [python]

parameters:
- id: order
  label: Order
  dtype: int
  default: '7'
- id: tag_key
  label: MCS tag key
  dtype: string
  default: mcs
  hide: none
- id: table
  label: Table
  dtype: string
  default: ''
  hide: part
- id: mcs_map
  label: MCS map
  dtype: raw
  default: None
  hide: part
- id: even_orders
  label: Even orders
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: basis
  label: Basis
  category: More
  dtype: string
  default: aop
  options: [aop, linear, hp, hermite, whitened]
  option_labels: [Orthonormal (AOP), Linear, Plain polynomial (HP), Ito-Hermite, Whitened HP]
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

asserts:
- ${ 1 <= order <= (9 if even_orders else 15) }
- ${ even_orders or order % 2 == 1 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.lut_selector(
        order=${order},
        tag_key=${tag_key},
        table=${table},
        mcs_map=${mcs_map},
        even_orders=${even_orders},
        basis=${basis},
        buffer=${buffer_items},
    )

documentation: |-
  Looks up the polynomials for each MCS tag, scaled to the measured power, for the AOP Basis Generator. tx passes unchanged, with an fdsic_basis tag at each change. Where a tag is missing, unknown or does not fit the signal, measured moments are used.

  Table: single-carrier (if empty) for unshaped symbols, ofdm, or a file from `fdsic lut build`.
  MCS map: for integer tags; {0: "qpsk", 1: "16qam"}, or "ieee802-11" with the key encoding. Tags that are names, such as 16qam, need none.
  Order, Even orders: the same as the generator's.

file_format: 1
