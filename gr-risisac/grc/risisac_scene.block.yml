id: risisac_scene
label: Scene
category: '[RIS ISAC]'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
-   id: path
    label: File
    dtype: file_open
    hide: ${ 'none' if path else 'part' }
-   id: settings
    label: Other keys
    dtype: raw
    default: "{}"
    hide: ${ 'none' if settings else 'part' }
-   id: radio_carrier_hz
    label: Carrier (Hz)
    category: Radio
    dtype: raw
    default: "3.5e9"
    hide: ${ 'all' if path else 'none' }
-   id: radio_subcarrier_spacing_hz
    label: Subcarrier spacing (Hz)
    category: Radio
    dtype: raw
    default: "30e3"
    hide: ${ 'all' if path else 'part' }
-   id: radio_fft_size
    label: FFT size
    category: Radio
    dtype: raw
    default: "512"
    hide: ${ 'all' if path else 'part' }
-   id: radio_cyclic_prefix
    label: Cyclic prefix (samples)
    category: Radio
    dtype: raw
    default: "36"
    hide: ${ 'all' if path else 'part' }
-   id: radio_subcarrier
    label: Pilot subcarrier
    category: Radio
    dtype: raw
    default: "17"
    hide: ${ 'all' if path else 'part' }
-   id: radio_subcarriers
    label: Pilots
    category: Radio
    dtype: raw
    default: "1"
    hide: ${ 'all' if path else 'part' }
-   id: radio_subcarrier_step
    label: Pilot step
    category: Radio
    dtype: raw
    default: "1"
    hide: ${ 'all' if path else 'part' }
-   id: radio_tx_power_dbm
    label: Transmit power (dBm)
    category: Radio
    dtype: raw
    default: "15.4"
    hide: ${ 'all' if path else 'part' }
-   id: radio_noise_figure_db
    label: Noise figure (dB)
    category: Radio
    dtype: raw
    default: "0"
    hide: ${ 'all' if path else 'part' }
-   id: bs_position_m
    label: BS position (m)
    category: BS
    dtype: raw
    default: "[10, 0, 15]"
    hide: ${ 'all' if path else 'part' }
-   id: bs_facing
    label: BS facing
    category: BS
    dtype: raw
    default: "[0, 1, 0]"
    hide: ${ 'all' if path else 'part' }
-   id: bs_rows
    label: BS rows
    category: BS
    dtype: raw
    default: "4"
    hide: ${ 'all' if path else 'none' }
-   id: bs_columns
    label: BS columns
    category: BS
    dtype: raw
    default: "8"
    hide: ${ 'all' if path else 'none' }
-   id: bs_row_pitch_m
    label: BS row pitch (m)
    category: BS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: bs_column_pitch_m
    label: BS column pitch (m)
    category: BS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: bs_beamwidth_deg
    label: BS beamwidth (deg)
    category: BS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: bs_rx_offset_m
    label: Receiver offset (m)
    category: BS
    dtype: raw
    default: "[0, 0, 0]"
    hide: ${ 'all' if path else 'part' }
-   id: bs_codebook
    label: BS codebook
    category: BS
    dtype: file_open
    hide: ${ 'all' if path else 'part' }
-   id: ris_position_m
    label: RIS position (m)
    category: RIS
    dtype: raw
    default: "[0, 20, 10]"
    hide: ${ 'all' if path else 'part' }
-   id: ris_facing
    label: RIS facing
    category: RIS
    dtype: raw
    default: "[1, 0, 0]"
    hide: ${ 'all' if path else 'part' }
-   id: ris_rows
    label: RIS rows
    category: RIS
    dtype: raw
    default: "8"
    hide: ${ 'all' if path else 'none' }
-   id: ris_columns
    label: RIS columns
    category: RIS
    dtype: raw
    default: "12"
    hide: ${ 'all' if path else 'none' }
-   id: ris_row_pitch_m
    label: RIS row pitch (m)
    category: RIS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: ris_column_pitch_m
    label: RIS column pitch (m)
    category: RIS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: ris_phase_bits
    label: RIS phase bits
    category: RIS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: ris_gain_db
    label: RIS gain (dB)
    category: RIS
    dtype: raw
    default: "0"
    hide: ${ 'all' if path else 'part' }
-   id: ris_noise_figure_db
    label: RIS noise figure (dB)
    category: RIS
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: ris_codebook
    label: RIS codebook
    category: RIS
    dtype: file_open
    hide: ${ 'all' if path else 'part' }
-   id: other_ris
    label: Further surfaces
    category: RIS
    dtype: raw
    default: "[]"
    hide: ${ 'all' if path else 'part' }
-   id: sweep_schedule
    label: Schedule
    category: Sweep
    dtype: string
    default: "partial"
    options: [partial, exhaustive, stage1, stage2, follow]
    hide: ${ 'all' if path else 'part' }
-   id: sweep_ue_antennas
    label: UE antennas
    category: Sweep
    dtype: raw
    default: "4"
    hide: ${ 'all' if path else 'part' }
-   id: sweep_service_slots
    label: Service slots
    category: Sweep
    dtype: raw
    default: "0"
    hide: ${ 'all' if path else 'part' }
-   id: channel_wavefront
    label: Wavefront
    category: Channel
    dtype: string
    default: "plane"
    options: [plane, spherical]
    hide: ${ 'all' if path else 'part' }
-   id: channel_rician_k_db
    label: Rician K (dB)
    category: Channel
    dtype: raw
    default: "7"
    hide: ${ 'all' if path else 'part' }
-   id: room_corners_m
    label: Room corners (m)
    category: Channel
    dtype: raw
    default: "None"
    hide: ${ 'all' if path else 'part' }
-   id: wall
    label: Walls
    category: Channel
    dtype: raw
    default: "[]"
    hide: ${ 'all' if path else 'part' }
-   id: channel_paths
    label: Paths file
    category: Channel
    dtype: file_open
    hide: ${ 'all' if path else 'part' }
-   id: target
    label: Targets
    category: Simulation
    dtype: raw
    default: "[{'box_m': [[6, 20, 11], [10, 24, 15]]}]"
    hide: ${ 'all' if path else 'part' }
-   id: ue
    label: UEs
    category: Simulation
    dtype: raw
    default: "[{'box_m': [[10, 20, 1], [20, 30, 1]]}]"
    hide: ${ 'all' if path else 'part' }

value: ${ risisac.scene(path, settings, **risisac._companion.fields(vars())) }

templates:
    imports: from gnuradio import risisac
    var_make: |-
        self.${id} = ${id} = risisac.scene(
            ${path},
            ${settings},
            radio_carrier_hz=${radio_carrier_hz},
            radio_subcarrier_spacing_hz=${radio_subcarrier_spacing_hz},
            radio_fft_size=${radio_fft_size},
            radio_cyclic_prefix=${radio_cyclic_prefix},
            radio_subcarrier=${radio_subcarrier},
            radio_subcarriers=${radio_subcarriers},
            radio_subcarrier_step=${radio_subcarrier_step},
            radio_tx_power_dbm=${radio_tx_power_dbm},
            radio_noise_figure_db=${radio_noise_figure_db},
            bs_position_m=${bs_position_m},
            bs_facing=${bs_facing},
            bs_rows=${bs_rows},
            bs_columns=${bs_columns},
            bs_row_pitch_m=${bs_row_pitch_m},
            bs_column_pitch_m=${bs_column_pitch_m},
            bs_beamwidth_deg=${bs_beamwidth_deg},
            bs_rx_offset_m=${bs_rx_offset_m},
            bs_codebook=${bs_codebook},
            ris_position_m=${ris_position_m},
            ris_facing=${ris_facing},
            ris_rows=${ris_rows},
            ris_columns=${ris_columns},
            ris_row_pitch_m=${ris_row_pitch_m},
            ris_column_pitch_m=${ris_column_pitch_m},
            ris_phase_bits=${ris_phase_bits},
            ris_gain_db=${ris_gain_db},
            ris_noise_figure_db=${ris_noise_figure_db},
            ris_codebook=${ris_codebook},
            other_ris=${other_ris},
            sweep_schedule=${sweep_schedule},
            sweep_ue_antennas=${sweep_ue_antennas},
            sweep_service_slots=${sweep_service_slots},
            channel_wavefront=${channel_wavefront},
            channel_rician_k_db=${channel_rician_k_db},
            room_corners_m=${room_corners_m},
            wall=${wall},
            channel_paths=${channel_paths},
            target=${target},
            ue=${ue},
        )

documentation: |-
    The site and its radio settings, checked once for all other blocks. This block is a variable: give its ID to their Scene parameter. The first one on a canvas is risisac_scene_0, which is their default. A wrong value turns it red; the last line of the error names the key and the cause.

    Parameters:
        File: a TOML scene, such as `risisac init` writes, or a recording's .sigmf-meta file. Leave it empty to use the tabs, whose defaults are the paper's scene.
        Other keys: any key of a scene file, as in {'sensing.max_range_m': 50, 'target.0.rcs_db': 3}. These override the file and the tabs.

    Radio tab:
        Carrier (Hz): the centre frequency.
        Subcarrier spacing (Hz): times the FFT size, this is the sample rate.
        FFT size: samples in an OFDM symbol.
        Cyclic prefix (samples): sent before each symbol.
        Pilot subcarrier: where a single pilot lies, counted from DC.
        Pilots: how many subcarriers carry a pilot. Several lie about the carrier, and measure each echo's delay.
        Pilot step: subcarriers from one pilot to the next.
        Transmit power (dBm): of each pilot.
        Noise figure (dB): of the receivers.

    BS tab:
        BS position (m): the panel's centre as [x, y, z]; z is up.
        BS facing: the direction that the panel looks in, as [x, y, z].
        BS rows: elements from top to bottom.
        BS columns: elements from left to right.
        BS row pitch (m): between rows; None is half a wavelength.
        BS column pitch (m): between columns; None is half a wavelength.
        BS beamwidth (deg): of one element, such as a horn, between its half-power directions; None is isotropic.
        Receiver offset (m): from the sending panel to a receiving one like it, as [x, y, z].
        BS codebook: a file of your own weights, codewords x elements. Empty for the DFT grid.

    RIS tab:
        RIS position (m): the panel's centre as [x, y, z]; z is up.
        RIS facing: the direction that the panel looks in, as [x, y, z].
        RIS rows: elements from top to bottom.
        RIS columns: elements from left to right.
        RIS row pitch (m): between rows; None is half a wavelength.
        RIS column pitch (m): between columns; None is half a wavelength.
        RIS phase bits: 1 to 8; None is continuous phase.
        RIS gain (dB): above 0 for an active surface.
        RIS noise figure (dB): of an active surface's amplifiers.
        RIS codebook: as for the BS.
        Further surfaces: a list with a dictionary of [ris] keys for each, as in [{'position_m': [20, 20, 10], 'facing': [-1, 0, 0]}]. Each needs its own RIS Controller.

    Sweep tab:
        Schedule: partial tries the BS's codewords and then the RIS's; exhaustive tries every pair. One stage alone locates nothing. follow sends only the beams around the tracks and UEs after a full sweep.
        UE antennas: and so the slots in each dwell.
        Service slots: OFDM symbols that serve a UE between sweeps.

    Channel tab:
        Wavefront: spherical when anything is near a panel.
        Rician K (dB): line of sight over scattered power; float('inf') for no scattering.
        Room corners (m): two opposite corners of a box, as in [[0, 0, 0], [7, 5, 2.8]]; None for no room.
        Walls: other planes, as in [{'point_m': [0, 0, 0], 'normal': [0, 0, 1]}].
        Paths file: traced or measured paths to simulate, in place of a model.

    Simulation tab:
        Targets: a list with a dictionary for each, in metres. {'position_m': [8, 22, 13]} stays put; one with a box_m is drawn anew each sweep. [] is an empty room. No estimator sees them.
        UEs: a list of the same kind.

file_format: 1
