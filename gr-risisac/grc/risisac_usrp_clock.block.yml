id: risisac_usrp_clock
label: USRP Clock
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex

outputs:
-   domain: message
    id: clock

asserts:
- ${ type(scene).__name__ == 'Scene' }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.usrp_clock(${scene})

documentation: |-
    Reads the radio's time from its rx_time tags and its sample count, and stops the flowgraph if the radio's sample rate is not the scene's.

    Inputs:
        rx: straight from the USRP Source; any one channel.

    Outputs:
        clock: the radio's time every few milliseconds, for USRP Timing.

    Parameters:
        Scene: the ID of a Scene block.

file_format: 1
