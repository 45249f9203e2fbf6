id: risisac_localizer_sink
label: Localizer Sink
category: '[RIS ISAC]/Receiver'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: console
    label: Console
    dtype: string
    default: "table"
    options: [table, json, none]
-   id: path
    label: File
    dtype: file_save
    hide: ${ 'none' if path else 'part' }
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: part
-   id: calibration
    label: Calibration
    dtype: file_open
    hide: ${ 'none' if calibration else 'part' }

inputs:
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: angles
-   domain: message
    id: link
    optional: true

outputs:
-   domain: message
    id: positions
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ console in ('table', 'json', 'none') }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.localizer_sink(${scene}, console=${console}, path=${path}, overwrite=${overwrite}, calibration=${calibration})

documentation: |-
    Crosses the rays from the BS and the RIS to locate each target, and gives one result for each sweep. Rays that do not meet give a status and no position.

    Inputs:
        truth: from the Simulated Channel, to show each error (optional).
        angles: from the ABP Estimator, or from your own block, whose targets may have a position_m alone.
        link: reports from UE Beam Selectors, to join to the result (optional).

    Outputs:
        positions: the result as a dictionary, with positions in metres (optional).

    Parameters:
        Scene: the ID of a Scene block.
        Console: print a table with a closing summary, json (one object a line), or none.
        File: also write JSON lines here. Empty for no file.
        Overwrite: replace that file if it exists. Otherwise the flowgraph refuses to start.
        Calibration: a file from risisac survey. Leave it empty to use that of the Echo Combiner in this flowgraph.

file_format: 1
