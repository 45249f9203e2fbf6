id: risisac_abp_estimator
label: ABP Estimator
category: '[RIS ISAC]/Receiver'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: method
    label: Method
    dtype: string
    default: "fit"
    options: [fit, abp, peak]
-   id: targets
    label: Targets
    dtype: raw
    default: "1"
    options: ["1", "2", "3", "4", "'auto'"]
    option_labels: ["1", "2", "3", "4", auto]
-   id: calibration
    label: Calibration
    dtype: file_open
    hide: ${ 'none' if calibration else 'part' }

inputs:
-   domain: message
    id: sweeps

outputs:
-   domain: message
    id: angles

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ method in ('fit', 'abp', 'peak') or all(method.rpartition(':')) }
- ${ targets == 'auto' or float(targets) in range(1, 17) }
- ${ targets != 'auto' or method not in ('abp', 'peak') }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.abp_estimator(${scene}, method=${method}, targets=${targets}, calibration=${calibration})

documentation: |-
    Estimates each target's direction from the BS and from the RIS, between the beams of their codebooks.

    Inputs:
        sweeps: from the Echo Combiner.

    Outputs:
        angles: for each sweep, a status and each target's azimuths and elevations in degrees, with its position where the method gives one.

    Parameters:
        Scene: the ID of a Scene block.
        Method: fit fits the echo model to all dwells and also gives a covariance. abp is the paper's auxiliary beam pairs. peak takes the strongest beam. Or type FILE.py:FUNCTION or MODULE:FUNCTION for your own function of a plan and a sweep, which returns positions. It is loaded when the flowgraph runs, from the folder that it runs in.
        Targets: how many to look for, 1 to 16. With fit, auto decides from each sweep.
        Calibration: a file from risisac survey. Leave it empty to use that of the Echo Combiner in this flowgraph.

file_format: 1
