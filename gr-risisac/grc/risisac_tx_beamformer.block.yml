id: risisac_tx_beamformer
label: TX Beamformer
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: calibration
    label: Calibration
    dtype: file_open
    hide: ${ 'none' if calibration else 'part' }
-   id: channel_map
    label: Channel map
    dtype: int_vector
    default: "list(range(risisac_scene_0.bs_panel.size))"
-   id: probe
    label: Probe
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: ${ 'none' if probe else 'part' }

inputs:
-   label: tx
    domain: stream
    dtype: complex
-   domain: message
    id: beams
-   domain: message
    id: gains
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(len(channel_map), 1), 64) }

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ sorted(channel_map) == list(range(scene.bs_panel.size)) }
- ${ len(channel_map) <= 64 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.tx_beamformer(${scene}, calibration=${calibration} or None, channel_map=${channel_map}, probe=${probe})

documentation: |-
    Forms the BS's transmit beams on a radio with one channel per element, and undoes each channel's gain and phase.

    Inputs:
        tx: the Codebook Sequencer's samples.
        beams: the Codebook Sequencer's beams.
        gains: from the RX Beamformer, which measures this run's channel gains.

    Outputs:
        tx: one for each radio channel, never stronger than the input. Tags go on to the first.

    Parameters:
        Scene: the ID of a Scene block.
        Calibration: from `risisac calibrate` on a probe. Empty takes the channels to be alike, which a radio's are not.
        Channel map: the radio channel of each element. Elements count row by row from the top left, seen from the front.
        Probe: Yes forms no beams, but sends each sweep from one element in turn, for `risisac calibrate`.

file_format: 1
