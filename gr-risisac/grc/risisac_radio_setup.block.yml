id: risisac_radio_setup
label: Radio Setup
category: '[RIS ISAC]/Radios and boards'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
-   id: scene
    label: Scene
    dtype: raw
    default: "risisac_scene_0"
    hide: part
-   id: radio
    label: Radio
    dtype: string
    default: "usrp"
-   id: driver
    label: Driver
    dtype: string
    default: "uhd"
    options: [uhd, soapy]
    option_labels: [UHD, SoapySDR]
    hide: part
-   id: channels
    label: Channels
    dtype: int
    default: "1"
    hide: part
-   id: clock_source
    label: Clock source
    dtype: string
    default: "internal"
    hide: ${ 'part' if clock_source == 'internal' else 'none' }
-   id: time_source
    label: Time source
    dtype: string
    default: "internal"
    hide: ${ 'part' if time_source == 'internal' else 'none' }

value: ${ risisac.radio_setup(scene, radio, driver, channels, clock_source, time_source) }

templates:
    imports: from gnuradio import risisac
    var_make: |-
        self.${id} = ${id} = risisac.radio_setup(${scene}, ${radio}, ${driver}, ${channels}, ${clock_source}, ${time_source})

documentation: |-
    Checks the scene against a radio's profile before the radio is opened, and turns red with the settings that would work. This block is a variable: the radio's own blocks take ID.device_args, ID.bandwidth_hz, ID.clock_source and ID.time_source from it.

    Call self.ID.read_back(self.SOURCE, self.SINK) in a Python Snippet of the section Main - After Init. It asks the radio for its real frequency, rate, GPIO banks and clock lock, and stops before the first sample if they are not the scene's.

    Parameters:
        Scene: the ID of a Scene block.
        Radio: b210, x310, n310, x410, pluto, usrp for any other USRP, or a .toml file of your own.
        Driver: whose source and sink blocks the flowgraph has.
        Channels: how many each way.
        Clock source: internal, external, gpsdo or mimo, for a USRP's 10 MHz reference.
        Time source: the same for its pulse per second.

file_format: 1
