id: risisac_tracker
label: Tracker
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

inputs:
-   domain: message
    id: results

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
        risisac.tracker(${scene}, console=${console}, path=${path}, overwrite=${overwrite})

documentation: |-
    Follows targets from sweep to sweep. Set the Localizer Sink's Console to none, or both blocks will print.

    Inputs:
        results: the Localizer Sink's positions.

    Outputs:
        positions: each result with its tracks, which have a stable id, a position in metres and a velocity in m/s (optional).

    Parameters:
        Scene: the ID of a Scene block.
        Console: print a table with a closing summary, json (one object a line), or none.
        File: also write JSON lines here. Empty for no file.
        Overwrite: replace that file if it exists. Otherwise the flowgraph refuses to start.

file_format: 1
