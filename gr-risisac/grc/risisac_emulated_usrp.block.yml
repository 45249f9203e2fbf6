id: risisac_emulated_usrp
label: Emulated USRP
category: '[RIS ISAC]/Simulation'
flags: [python, throttle]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: board
    label: Board
    dtype: raw
    default: "None"
    hide: part
-   id: radio
    label: Radio
    dtype: string
    hide: ${ 'none' if radio else 'part' }
-   id: channels
    label: Channels
    dtype: int
    default: "1"
    hide: part
-   id: bs_pins
    label: BS pins
    dtype: int_vector
    default: "[0, 1, 2, 3, 4, 5]"
    hide: ${ 'none' if len(bs_pins) else 'part' }
-   id: ris_pins
    label: RIS pins
    dtype: int_vector
    default: "[8, 9, 10, 11, 12, 13, 14]"
    hide: ${ 'none' if len(ris_pins) else 'part' }
-   id: marker_pin
    label: Marker pin
    dtype: int
    default: "-1"
    hide: ${ 'none' if marker_pin >= 0 else 'part' }
-   id: seed
    label: Seed
    dtype: int
    default: "0"
    hide: part
-   id: timestamps
    label: Timestamps
    dtype: bool
    default: "True"
    options: ["False", "True"]
    option_labels: ["No", "Yes"]
    hide: part
-   id: queue_depth
    label: Command queue
    category: Faults
    dtype: int
    default: "16"
    hide: part
-   id: underflow_every_s
    label: Underflow every (s)
    category: Faults
    dtype: real
    default: "0"
    hide: ${ 'none' if underflow_every_s else 'part' }
-   id: overflow_every_s
    label: Overflow every (s)
    category: Faults
    dtype: real
    default: "0"
    hide: ${ 'none' if overflow_every_s else 'part' }

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ channels }
-   domain: message
    id: command
    optional: true

outputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ channels }
-   domain: message
    id: async_msgs
    optional: true
-   domain: message
    id: truth
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ all(0 <= pin < 32 for pin in [*bs_pins, *ris_pins]) }
- ${ -1 <= marker_pin < 32 }
- ${ len({*bs_pins, *ris_pins, marker_pin}) == len(bs_pins) + len(ris_pins) + 1 }
- ${ (board is None) == (len(ris_pins) > 0) }
- ${ 1 <= channels <= 64 }
- ${ seed >= 0 }
- ${ 1 <= queue_depth <= 4096 }
- ${ underflow_every_s >= 0 and overflow_every_s >= 0 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.emulated_usrp(
            ${scene}, ${board}, bs_pins=${bs_pins}, ris_pins=${ris_pins}, marker_pin=${marker_pin}, seed=${seed}, timestamps=${timestamps},
            queue_depth=${queue_depth}, underflow_every_s=${underflow_every_s}, overflow_every_s=${overflow_every_s},
            radio=${radio}, channels=${channels})

documentation: |-
    A USRP Sink and Source, an analog beamformer and the scene's room, in real time. The echo is that of the beam on the pins and of the pattern that the board has latched at that moment, right or wrong. Late commands run at once, a full command queue holds up the received samples, and a timed burst that runs dry stays silent.

    Inputs:
        tx: samples, with or without tx_time tags.
        command: GPIO commands as gr-uhd reads them.

    Outputs:
        rx: the echo, with rx_time, rx_rate and rx_freq tags.
        async_msgs: underflow and time_error events, 50 ms late.
        truth: where the targets are in each sweep, for the Localizer Sink.

    Parameters:
        Scene: the ID of a Scene block.
        Board: the ID of an Emulated Board, a list of one for each surface, or None for a RIS on pins.
        Radio: b210, x310, n310, x410, pluto or a profile's file, to round the rate, clip the frequency, block and restart as that radio does. Empty for a radio without limits.
        Channels: 1, or one for each BS element, for the digital beamformers.
        BS pins: those that the beamformer is wired to, least significant first; [] for none.
        RIS pins: the same for a RIS without a board; [] with one.
        Marker pin: switches in the leakage that makes markers visible. With -1 it is always there, and needs a calibration.
        Seed: of the targets, the channel and the noise.
        Timestamps: No leaves out the tags, as most other radios do.
        Command queue: how many timed commands the radio holds, if no Radio is named.
        Underflow every (s): make the transmitter run dry; 0 for never.
        Overflow every (s): make the receiver lose 20 ms; 0 for never.

file_format: 1
