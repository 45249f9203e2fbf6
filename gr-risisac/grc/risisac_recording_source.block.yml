id: risisac_recording_source
label: Recording Source
category: '[RIS ISAC]/Display and recording'
flags: [python, throttle]

parameters:
-   id: recording
    label: Recording
    dtype: file_open
    default: "capture.sigmf-meta"

outputs:
-   label: echo
    domain: stream
    dtype: complex

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.recording_source(${recording})

documentation: |-
    Plays a SigMF recording with its tags, as fast as the samples are taken, and ends with it. To use the scene stored in it, give the same file to the Scene block. The flowgraph replay.grc also takes the stored calibration and number of sweeps.

    Outputs:
        echo: the recorded samples, for the Echo Combiner.

    Parameters:
        Recording: the .sigmf-meta file, from a Recording Sink or `risisac run --record`.

file_format: 1
