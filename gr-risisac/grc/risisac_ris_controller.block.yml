id: risisac_ris_controller
label: RIS Controller
category: '[RIS ISAC]'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part

inputs:
-   domain: message
    id: schedule

outputs:
-   domain: message
    id: commands

asserts:
- ${ type(scene).__name__ == 'Scene' }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.ris_controller(${scene})

documentation: |-
    Turns the schedule's codeword numbers into the state of each RIS element.

    Inputs:
        schedule: from the Codebook Sequencer.

    Outputs:
        commands: the codewords, their weights and states, and the sample at which each takes effect. For the Simulated Channel or a RIS driver.

    Parameters:
        Scene: the ID of a Scene block.

file_format: 1
