"""GNU Radio blocks for RIS-aided beam training and target localization."""

from gnuradio.risisac.abp_estimator import abp_estimator
from gnuradio.risisac.codebook_sequencer import codebook_sequencer
from gnuradio.risisac.echo_combiner import echo_combiner
from gnuradio.risisac.emulated_usrp import HORNS_SCENE, TESTBED_SCENE, board_emulator, emulated_usrp
from gnuradio.risisac.flowgraphs import Receiver, Replay, Simulation, simulate
from gnuradio.risisac.live_display import live_display
from gnuradio.risisac.localizer_sink import localizer_sink
from gnuradio.risisac.plot_sink import plot_sink
from gnuradio.risisac.radio_setup import radio_settings, radio_setup
from gnuradio.risisac.radio_watchdog import radio_watchdog
from gnuradio.risisac.recording_sink import recording_sink
from gnuradio.risisac.recording_source import open_recording, recording_source
from gnuradio.risisac.ris_boards import ris_boards
from gnuradio.risisac.ris_controller import ris_controller
from gnuradio.risisac.ris_driver import ris_driver
from gnuradio.risisac.running import run_flowgraph
from gnuradio.risisac.rx_beamformer import rx_beamformer
from gnuradio.risisac.scene import scene
from gnuradio.risisac.simulated_channel import simulated_channel
from gnuradio.risisac.tracker import tracker
from gnuradio.risisac.tx_beamformer import tx_beamformer
from gnuradio.risisac.ue_beam_selector import ue_beam_selector
from gnuradio.risisac.usrp_clock import usrp_clock
from gnuradio.risisac.usrp_timing import usrp_timing

__all__ = [
    "HORNS_SCENE",
    "TESTBED_SCENE",
    "Receiver",
    "Replay",
    "Simulation",
    "abp_estimator",
    "board_emulator",
    "codebook_sequencer",
    "echo_combiner",
    "emulated_usrp",
    "live_display",
    "localizer_sink",
    "open_recording",
    "plot_sink",
    "radio_settings",
    "radio_setup",
    "radio_watchdog",
    "recording_sink",
    "recording_source",
    "ris_boards",
    "ris_controller",
    "ris_driver",
    "run_flowgraph",
    "rx_beamformer",
    "scene",
    "simulate",
    "simulated_channel",
    "tracker",
    "tx_beamformer",
    "ue_beam_selector",
    "usrp_clock",
    "usrp_timing",
]
