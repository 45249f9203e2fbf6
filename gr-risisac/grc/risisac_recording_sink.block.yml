id: risisac_recording_sink
label: Recording Sink
category: '[RIS ISAC]/Display and recording'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: name
    label: Name
    dtype: file_save
    default: "capture"
-   id: calibration_as
    label: Calibration as
    dtype: enum
    default: "file_open"
    options: [file_open, raw]
    option_labels: [File, Python object]
    hide: part
-   id: calibration
    label: Calibration
    dtype: ${ calibration_as }
    hide: ${ 'none' if calibration else 'part' }
-   id: sweeps
    label: Sweeps
    dtype: int
    default: "0"
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
-   id: timed
    label: Timed radio
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: part

inputs:
-   label: echo
    domain: stream
    dtype: complex
-   domain: message
    id: bursts
    optional: true
    hide: ${ not timed }

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= sweeps <= 2**31 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.recording_sink(
            ${scene}, ${name}, calibration=${calibration if str(calibration).strip() else None}, sweeps=${sweeps}, overwrite=${overwrite})

documentation: |-
    Saves the echo stream as SigMF, with its timestamps and the scene. It takes 8 bytes a sample: 123 MB for each second at 15.36 MS/s.

    Inputs:
        echo: the samples that the Echo Combiner gets.
        bursts: from USRP Timing, so that risisac calibrate can measure the TX-RX delay.

    Parameters:
        Scene: the ID of a Scene block.
        Name: the path, to which .sigmf-meta and .sigmf-data are added. With an empty name, nothing is recorded.
        Calibration as: File, or Python object for an expression such as risisac.open_recording(name).calibration.
        Calibration: the same as the Echo Combiner's, to store with the samples.
        Sweeps: the same as the Echo Combiner's, so that a replay gives the same results.
        Overwrite: replace a recording of that name. Otherwise the flowgraph refuses to start.
        Timed radio: show the bursts port.

file_format: 1
