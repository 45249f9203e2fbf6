id: risisac_radio_watchdog
label: Radio Watchdog
category: '[RIS ISAC]/Radios and boards'
flags: [python]

parameters:
-   id: radio
    label: Radio
    dtype: raw
    default: "risisac_radio_setup_0"
    hide: part
-   id: silence_s
    label: Silence (s)
    dtype: real
    default: "1"
    hide: part
-   id: first_s
    label: First sample (s)
    dtype: real
    default: "15"
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex

asserts:
- ${ type(radio).__name__ == 'radio_setup' }
- ${ 0.1 <= silence_s <= 3600 }
- ${ 0 <= first_s <= 3600 }

templates:
    imports: from gnuradio import risisac
    make: |-
        risisac.radio_watchdog(${radio}, silence_s=${silence_s}, first_s=${first_s})

documentation: |-
    Tells a USRP to stream again when its reception stops, as it can after an overflow. After three attempts, or on a radio that cannot be told, it stops the flowgraph with the cause.

    Inputs:
        rx: straight from the radio's source block; any one channel.

    Parameters:
        Radio: the ID of the Radio Setup block that read the radio back.
        Silence (s): how long the stream may pause before each attempt.
        First sample (s): how much longer the first sample may take.

file_format: 1
