id: risisac_codebook_sequencer
label: Codebook Sequencer
category: '[RIS ISAC]/Transmitter'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: sweeps
    label: Sweeps
    dtype: int
    default: "0"
-   id: live
    label: Live radio
    dtype: bool
    default: "False"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]

inputs:
-   domain: message
    id: link
    optional: true
-   domain: message
    id: tracks
    optional: true
-   domain: message
    id: sweeps
    optional: true

outputs:
-   label: pilots
    domain: stream
    dtype: complex
-   domain: message
    id: beams
    optional: true
-   domain: message
    id: schedule
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= sweeps <= 2**31 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.codebook_sequencer(${scene}, sweeps=${sweeps}, live=${live})

documentation: |-
    Sends OFDM pilots sweep after sweep, with the commands that step the BS and the RIS through their codebooks. If the scene has service slots, it serves the UEs in turn between sweeps.

    Inputs:
        link: reports from UE Beam Selectors (optional).
        tracks: the Tracker's results. The schedule follow chooses each sweep's dwells from them, and sends full sweeps without them.
        sweeps: the Echo Combiner's sweeps, in which the schedule follow notices a new target.

    Outputs:
        pilots: samples at the scene's sample rate, with a `sweep` tag where each sweep starts.
        beams: the BS's codewords and weights, for the Simulated Channel or a beamformer.
        schedule: each surface's codeword numbers, for the RIS Controllers.

    Parameters:
        Scene: the ID of a Scene block.
        Sweeps: how many to send before ending; 0 for no end.
        Live radio: Yes goes by the latest reports and tracks. No waits for them, so that a simulation does not depend on thread timing.

file_format: 1
