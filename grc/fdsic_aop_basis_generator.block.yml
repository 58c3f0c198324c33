id: fdsic_aop_basis_generator
label: AOP Basis Generator
category: '[Full Duplex SIC]/AOP-LMS Chain'
flags: [python]

parameters:
- id: order
  label: Order
  dtype: int
  default: '7'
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
- label: basis
  domain: stream
  dtype: complex
  vlen: ${ order if even_orders else (order + 1) // 2 }

asserts:
- ${ 1 <= order <= (9 if even_orders else 15) }
- ${ even_orders or order % 2 == 1 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.aop_basis_generator(
        order=${order},
        even_orders=${even_orders},
        basis=${basis},
        buffer=${buffer_items},
    )

documentation: |-
  Evaluates polynomials that are orthonormal for the signal now being sent.

  tx: from a Moment Estimator or a LUT Selector.
  basis: one vector for each sample, with an fdsic_basis tag at each change of basis.

  Order: the highest power; odd, 1 to 15 (1 to 9 with even orders).
  Basis: the paper's, or one of the methods it compares with.

file_format: 1
