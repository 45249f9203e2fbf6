id: risisac_simulated_channel
label: Simulated Channel
category: '[RIS ISAC]/Simulation'
flags: [python, throttle]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: "0"
-   id: ues
    label: UE outputs
    dtype: int
    default: "1"
-   id: changes
    label: Live changes
    dtype: raw
    default: "{}"
    hide: part
-   id: channel
    label: Channel model
    dtype: raw
    default: "None"
    hide: part

inputs:
-   label: pilots
    domain: stream
    dtype: complex
-   domain: message
    id: beams
-   domain: message
    id: ris

outputs:
-   domain: message
    id: truth
    optional: true
-   label: echo
    domain: stream
    dtype: complex
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(ues, 1), 16) }
    hide: ${ ues < 1 }

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ 0 <= seed < 2**64 }
- ${ 0 <= ues <= len(scene.ue) }
- ${ channel is not None or scene.require_visible_targets() is None }
- ${ all(key.startswith(('target', 'ue.', 'radio.tx_power_dbm')) for key in changes) }
- ${ not changes or scene.replace(changes) }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.simulated_channel(${scene}, seed=${seed}, ues=${ues}, channel=${channel})
        % if changes():
        self.${id}.set_changes(${changes})
        % endif
    callbacks:
    - set_changes(${changes})

documentation: |-
    The room between the BS, the RIS, the targets and the UEs, with fading and noise. It obeys the commands that it gets and knows nothing of the schedule, so a wrong command spoils the result as on a bench.

    Inputs:
        pilots: the transmitted samples.
        beams: the BS's commands, from the Codebook Sequencer.
        ris: the commands of every surface, each from its own RIS Controller.

    Outputs:
        truth: where the targets and UEs were in each sweep, in metres (optional).
        echo: the samples that the BS receives.
        ue: the samples that a UE receives, one port for each.

    Parameters:
        Scene: the ID of a Scene block.
        Seed: of the targets, the channel and the noise. One seed always gives the same run.
        UE outputs: how many of the scene's UEs get a port; 0 for none.
        Live changes: scene keys that follow variables while running, as in {'radio.tx_power_dbm': power_dbm, 'ue.0.blocked': blocked}. Targets, a UE's keys and the transmit power can change.
        Channel model: your own object with a method paths(link), as from a Python Module block. None takes the scene's file of paths, or else its walls, or else the paper's Rician model.

file_format: 1
