id: risisac_plot_sink
label: Plot Sink
category: '[RIS ISAC]/Display and recording'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: "risisac.png"
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]

inputs:
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: sweeps
    optional: true
-   domain: message
    id: results

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ path.lower().endswith(('.png', '.svg', '.pdf')) }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.plot_sink(${scene}, ${path}, overwrite=${overwrite})

documentation: |-
    Saves the Live Display's picture of the last sweep when the flowgraph ends or is stopped. Needs Matplotlib, but neither Qt nor a screen.

    Inputs:
        truth: from the Simulated Channel, to place the UEs (optional).
        sweeps: from the Echo Combiner, for the echo power maps and the range profile (optional).
        results: the positions of the Localizer Sink, or of the Tracker to show tracks too.

    Parameters:
        Scene: the ID of a Scene block.
        File: a .png, .svg or .pdf file.
        Overwrite: replace that file if it exists. Otherwise the flowgraph refuses to start.

file_format: 1
