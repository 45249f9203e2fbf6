id: risisac_echo_combiner
label: Echo Combiner
category: '[RIS ISAC]/Receiver'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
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
-   id: live
    label: Live radio
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
-   id: learn_background
    label: Learn background
    dtype: int
    default: "0"
    hide: ${ 'none' if learn_background else 'part' }

inputs:
-   label: echo
    domain: stream
    dtype: complex

outputs:
-   domain: message
    id: sweeps

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= sweeps <= 2**31 }
- ${ 0 <= learn_background <= 10**6 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.echo_combiner(${scene}, calibration=${calibration if str(calibration).strip() else None}, sweeps=${sweeps}, live=${live}, learn_background=${learn_background})

documentation: |-
    Finds each sweep in the echo samples and adds up the slots of each dwell coherently.

    Inputs:
        echo: the samples that the BS receives, at the scene's sample rate.

    Outputs:
        sweeps: a PDU for each sweep, with one complex sum per dwell and the noise power, or with the name of a fault. With many pilots it also holds each pilot's sums.

    Parameters:
        Scene: the ID of a Scene block.
        Calibration as: File, or Python object for an expression such as risisac.open_recording(name).calibration.
        Calibration: from `risisac calibrate`; its empty-room background is subtracted. Empty for none.
        Sweeps: how many the transmitter sends. Exactly that many are reported, and then the block ends. 0 if unknown.
        Live radio: Yes sheds whole sweeps when the estimator falls behind, because a radio cannot wait. No waits and loses nothing.
        Learn background: over about how many sweeps to learn it while running, which finds moving targets without a calibration. 0 for no learning.

file_format: 1
