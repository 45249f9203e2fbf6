id: risisac_ue_beam_selector
label: UE Beam Selector
category: '[RIS ISAC]/Receiver'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: ue
    label: UE number
    dtype: int
    default: "0"
-   id: inputs
    label: Antenna inputs
    dtype: int
    default: "1"
    hide: part

inputs:
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(inputs, 1), 256) }

outputs:
-   domain: message
    id: link
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= ue < 16 }
- ${ inputs in (1, scene.sweep.ue_antennas) }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.ue_beam_selector(${scene}, ue=${ue}, inputs=${inputs})

documentation: |-
    Link training at the UE: finds each sweep in its samples and picks the strongest slot.

    Inputs:
        ue: the samples that the UE receives, at the scene's sample rate.

    Outputs:
        link: the best BS, RIS and UE codewords, the SNR in dB and the rate in bit/s/Hz. For the Codebook Sequencer and the Localizer Sink (optional).

    Parameters:
        Scene: the ID of a Scene block.
        UE number: what this UE calls itself in its reports, 0 to 15.
        Antenna inputs: 1 if the UE has one antenna or has applied its codewords already, as in the Simulated Channel. Otherwise the scene's UE antennas, and the codewords are applied here.

file_format: 1
