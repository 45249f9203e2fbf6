id: risisac_usrp_timing
label: USRP Timing
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: radio
    label: Radio
    dtype: raw
    default: "None"
    hide: part
-   id: bs_pins
    label: BS pins
    dtype: int_vector
    default: "[0, 1, 2, 3, 4, 5]"
    hide: ${ 'none' if len(bs_pins) else 'part' }
-   id: ris_pins
    label: RIS pins
    dtype: int_vector
    default: "[]"
    hide: ${ 'none' if len(ris_pins) else 'part' }
-   id: marker_pin
    label: Marker pin
    dtype: int
    default: "-1"
    hide: ${ 'none' if marker_pin >= 0 else 'part' }
-   id: bank
    label: GPIO bank
    dtype: string
    default: "FP0"
    hide: part
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: "0.2"
-   id: look_ahead
    label: Look-ahead
    dtype: int
    default: "16"
    hide: part
-   id: channels
    label: Channels
    dtype: int
    default: "1"
    hide: part
-   id: gpio_delay_samples
    label: GPIO delay (samples)
    dtype: int
    default: "0"
    hide: ${ 'none' if gpio_delay_samples else 'part' }

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ channels }
-   domain: message
    id: beams
    optional: true
-   domain: message
    id: ris
    optional: true
-   domain: message
    id: clock
-   domain: message
    id: async_msgs

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ channels }
-   domain: message
    id: command
    optional: true
-   domain: message
    id: bursts
    optional: true

asserts:
- ${ type(scene).__name__ == 'Scene' }
- ${ all(0 <= pin < 32 for pin in [*bs_pins, *ris_pins]) }
- ${ -1 <= marker_pin < 32 }
- ${ len({*bs_pins, *ris_pins, marker_pin}) == len(bs_pins) + len(ris_pins) + 1 }
- ${ 0.02 <= lead_s <= 2 }
- ${ 2 <= look_ahead <= 1024 }
- ${ 1 <= channels <= 256 }
- ${ 0 <= gpio_delay_samples <= 4096 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.usrp_timing(
            ${scene}, bs_pins=${bs_pins}, ris_pins=${ris_pins}, marker_pin=${marker_pin}, bank=${bank}, lead_s=${lead_s},
            look_ahead=${look_ahead}, channels=${channels}, gpio_delay_samples=${gpio_delay_samples}, radio=${radio})

documentation: |-
    Puts the transmitted samples and the GPIO codewords on the USRP's clock. Samples are let through only after the commands that steer them. After an underflow or a late packet it gives up the sweep under way, and starts a new burst with the next.

    Inputs:
        tx: the Codebook Sequencer's samples.
        beams: the Codebook Sequencer's beams, if there are BS pins.
        ris: the RIS Controller's commands, if there are RIS pins.
        clock: from a USRP Clock.
        async_msgs: from the USRP Sink.

    Outputs:
        tx: for the USRP Sink, with tx_sob, tx_time and tx_eob tags. Leave the sink's TSB tag name empty.
        command: timed GPIO commands. Connect them to the USRP Source, because the sink reads no messages while it waits to send.
        bursts: when each burst's first sweep is sent, for the Recording Sink.

    Parameters:
        Scene: the ID of a Scene block.
        Radio: the ID of a Radio Setup block, to refuse pins, a bank or a look-ahead that the radio does not have; or None.
        BS pins: the pins that carry the BS's codeword number, least significant first; [] for none.
        RIS pins: the same for a RIS that stores its codebook. All ones means off.
        Marker pin: high while a marker is sent, to switch in a coupler; -1 for none.
        GPIO bank: its name in UHD.
        Lead (s): how far ahead of the radio's clock samples and commands go out. The host may stall for almost as long.
        Look-ahead: the most commands that wait in the radio. A scene with more than that within the lead is refused.
        Channels: streams that are timed together.
        GPIO delay (samples): from a sample's timestamp to the antenna; about half the radio's TX-to-RX delay. It matters for the marker pin.

file_format: 1
