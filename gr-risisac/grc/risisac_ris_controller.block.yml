id: risisac_ris_controller
label: RIS Controller
category: '[RIS ISAC]/Transmitter'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: surface
    label: Surface
    dtype: int
    default: "0"
    hide: ${ 'none' if surface > 0 else 'part' }

inputs:
-   domain: message
    id: schedule

outputs:
-   domain: message
    id: commands

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ -1 <= surface < len(scene.surfaces) }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.ris_controller(${scene}, surface=${surface})

documentation: |-
    Turns the schedule's codeword numbers into the state of each RIS element.

    Inputs:
        schedule: from the Codebook Sequencer.

    Outputs:
        commands: the codewords, their weights and states, and the sample at which each takes effect. For the Simulated Channel or a RIS driver.

    Parameters:
        Scene: the ID of a Scene block.
        Surface: the number of its RIS in the scene, from 0. With several boards, give each a controller, and connect them all to the same schedule. With -1, one controller answers for every surface, which suits the Simulated Channel.

file_format: 1
