id: risisac_ris_driver
label: RIS Driver
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: panel
    label: Panel
    dtype: string
    default: "ris"
    options: [ris, bs]
    option_labels: [RIS, BS beamformer]
-   id: surface
    label: Surface
    dtype: int
    default: "0"
    hide: ${ 'none' if surface else 'part' }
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
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: ${ 'none' if flip_horizontal else 'part' }
-   id: flip_vertical
    label: Flip vertically
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: ${ 'none' if flip_vertical else 'part' }
-   id: transpose
    label: Transpose
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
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
-   label: echo
    domain: stream
    dtype: complex
-   domain: message
    id: commands

outputs:
-   label: echo
    domain: stream
    dtype: complex

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= surface < len(scene.surfaces) }
- ${ len(device.strip()) > 0 }
- ${ isinstance(options, dict) }
- ${ 0 <= latency_s <= 10 }
- ${ 0 <= give_up_s <= 3600 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.ris_driver(
            ${scene}, ${device}, ${address}, panel=${panel}, flip_horizontal=${flip_horizontal}, flip_vertical=${flip_vertical},
            transpose=${transpose}, latency_s=${latency_s}, give_up_s=${give_up_s}, options=${options}, surface=${surface})

documentation: |-
    Steers a real surface or beamformer over a serial port, TCP or your own interface. It sits in the echo stream, sends each codeword once the dwell before it has been received, and tags the dwells whose codeword was not confirmed in time, which the Echo Combiner then leaves out. The scene's settle_s must cover the device; a scene that is too fast is refused with the value that works.

    Inputs:
        echo: the samples that the BS receives.
        commands: from the RIS Controller, or for a beamformer the Codebook Sequencer's beams.

    Outputs:
        echo: the same samples with their tags and the driver's, for the Echo Combiner and the Recording Sink.

    Parameters:
        Scene: the ID of a Scene block.
        Panel: whether the device is a RIS or the BS's beamformer.
        Surface: the number of its RIS in the scene, from 0. Several drivers go in series in that order, each with its own RIS Controller; RIS Boards does that for you.
        Device: open-source-ris, openris, one-antenna for a BS with nothing to steer, or your own subclass of risisac.hardware.device.Device as file.py:Class or module:Class.
        Address: a serial port, or host:port for OpenRIS. It is opened when the flowgraph starts.
        Device options: more arguments for the device, such as {'tiles': [1, 2]} for OpenRIS.
        Flip horizontally: swap left and right.
        Flip vertically: swap top and bottom.
        Transpose: swap rows and columns, after the flips.
        Radio latency (s): at least the time from the antenna to this block on an idle host. Too small a value lets a late reply pass for a timely one.
        Give up after (s): how long to keep trying a device that fails, before the flowgraph stops. One surface among several only loses its stage.

file_format: 1
