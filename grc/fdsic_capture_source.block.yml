id: fdsic_capture_source
label: Capture Source
category: '[Full Duplex SIC]/Recordings'
flags: [python]

parameters:
- id: path
  label: File[:name]
  dtype: file_open
  default: ''
- id: format
  label: Format
  dtype: string
  default: auto
  options: [auto, cf32, cf64, sc16, sc8, cu8, sigmf, meta, mat, npy, csv]
  option_labels: [auto, cf32, cf64, sc16, sc8, cu8, sigmf, meta, mat, npy, csv]
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: tag_key
  label: MCS tag key
  dtype: string
  default: mcs
  hide: part
- id: buffer_items
  label: Buffer (items)
  category: More
  dtype: int
  default: '262144'
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import fdsic
  make: |-
    fdsic.capture_source(
        path=${path},
        format=${format},
        repeat=${repeat},
        tag_key=${tag_key},
        buffer=${buffer_items},
    )

documentation: |-
  Replays SigMF, raw I/Q, File Meta Sink, MATLAB, NumPy or CSV. Gaps become rx_time tags and MCS annotations become tags. It does not throttle.

  File[:name]: add :name to pick a variable, channel, recording or two columns, as in data.mat:txSamples.
  Format: needed only when the file's name and content do not tell.

file_format: 1
