id: risisac_rx_beamformer
label: RX Beamformer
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
-   id: tolerance_db
    label: Tolerance (dB)
    dtype: real
    default: "-60"

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(len(channel_map), 1), 64) }

outputs:
-   label: echo
    domain: stream
    dtype: complex
-   domain: message
    id: gains
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ sorted(channel_map) == list(range(scene.bs_panel.size)) }
- ${ len(channel_map) <= 64 }
- ${ -200 <= tolerance_db <= -10 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.rx_beamformer(${scene}, calibration=${calibration} or None, channel_map=${channel_map}, tolerance_db=${tolerance_db})

documentation: |-
    Finds each sweep in the samples of a radio with one channel per element, and forms the BS's receive beams. It measures each run's channel gains against the calibration, for which the room must be empty at the start. Sweeps with wrong gains become stale_calibration.

    Inputs:
        rx: one for each radio channel, sampled together.

    Outputs:
        echo: one sample for each that came in, with the inputs' tags, for the Echo Combiner.
        gains: for the TX Beamformer: how wrong each transmit channel was.

    Parameters:
        Scene: the ID of a Scene block.
        Calibration: from `risisac calibrate` on a probe. Empty takes the channels to be alike, which a radio's are not.
        Channel map: the radio channel of each element. Elements count row by row from the top left, seen from the front.
        Tolerance (dB): the room counts as empty if it differs from the probe's by less than this, or than the noise. A weaker target that is there at the start disturbs the gains.

file_format: 1
