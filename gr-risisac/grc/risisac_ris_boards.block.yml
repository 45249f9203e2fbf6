id: risisac_ris_boards
label: RIS Boards
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: device
    label: Device
    dtype: string
    default: "open-source-ris"
-   id: address
    label: Address
    dtype: string
-   id: options
    label: Device options
    dtype: raw
    default: "{}"
    hide: ${ 'none' if options else 'part' }
-   id: flip_horizontal
    label: Flip horizontally
    dtype: raw
    default: "False"
    hide: ${ 'none' if flip_horizontal else 'part' }
-   id: flip_vertical
    label: Flip vertically
    dtype: raw
    default: "False"
    hide: ${ 'none' if flip_vertical else 'part' }
-   id: transpose
    label: Transpose
    dtype: raw
    default: "False"
    hide: ${ 'none' if transpose else 'part' }
-   id: latency_s
    label: Radio latency (s)
    dtype: real
    default: "0.005"
    hide: part
-   id: give_up_s
    label: Give up after (s)
    dtype: real
    default: "3"
    hide: part

inputs:
-   domain: message
    id: schedule
-   label: echo
    domain: stream
    dtype: complex

outputs:
-   label: echo
    domain: stream
    dtype: complex

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ len(device.strip()) > 0 }
- ${ isinstance(options, (dict, list)) }
- ${ 0 <= latency_s <= 10 }
- ${ 0 <= give_up_s <= 3600 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.ris_boards(
            ${scene}, ${device}, ${address}, flip_horizontal=${flip_horizontal}, flip_vertical=${flip_vertical},
            transpose=${transpose}, latency_s=${latency_s}, give_up_s=${give_up_s}, options=${options})

documentation: |-
    Steers every surface of the scene: it holds a RIS Controller and a RIS Driver for each, with the drivers in series on the echo stream. Among several boards, one that fails costs only its own stage. Give each parameter once for all boards, or once for each in the scene's order.

    Inputs:
        schedule: from the Codebook Sequencer.
        echo: the samples that the BS receives.

    Outputs:
        echo: the same samples with their tags and the drivers', for the Echo Combiner and the Recording Sink.

    Parameters:
        Scene: the ID of a Scene block.
        Device: open-source-ris, openris, file.py:Class or module:Class; several with commas between.
        Address: each board's serial port or host:port, with commas between.
        Device options: more arguments for the devices, such as {'tiles': [1, 2]}, or a list of such dictionaries.
        Flip horizontally: swap left and right; True, False or a list such as [False, True].
        Flip vertically: swap top and bottom.
        Transpose: swap rows and columns, after the flips.
        Radio latency (s): at least the time from the antenna to this block on an idle host.
        Give up after (s): how long every board must have been failing before the flowgraph stops.

file_format: 1
