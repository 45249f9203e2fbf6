"""A bench of emulated devices for the drivers and USRP Timing, in real time.

A busy machine may lose any sweep, so each test runs until it has seen what it waits for. What holds strictly is that
no dwell which is passed on differs from the Simulated Channel's.
"""

import functools
import re
import threading
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, risisac
from gnuradio.risisac._messages.records import decode_sweep

ROOT = Path(__file__).parents[1]
PINS = {"bs_pins": [0, 1, 2], "marker_pin": 7}
PATIENCE_S = 150
SCENE = risisac.scene(
    risisac.TESTBED_SCENE,
    {
        "radio.subcarrier_spacing_hz": 7812.5,
        "channel.noise": False,
        "room": None,
        "bs.azimuth_sector_deg": [-30, 30],
        "bs.elevation_sector_deg": [-10, 10],
        "ris.azimuth_sector_deg": [-12, 12],
        "ris.elevation_sector_deg": [-5, 12],
        "impairments.delay_samples": 46,
        "target": [{"position_m": [2.1, 3.2, 1.4], "swerling": False}],
        "ue": [],
    },
)


def messages(store):
    return [store.get_message(index) for index in range(store.num_messages())]


def sweeps_in(store):
    return [decode_sweep(message, SCENE.plan.dwells) for message in messages(store)]


@functools.cache
def expected():
    """Return the magnitude of each dwell under perfect steering."""
    flowgraph, store = risisac.Simulation(SCENE, 2), blocks.message_debug()
    flowgraph.msg_connect(flowgraph.combiner, "sweeps", store, "store")
    flowgraph.results()
    magnitudes = abs(sweeps_in(store)[0].echoes)
    scan = np.sort(magnitudes[SCENE.plan.ris_scan])
    assert (np.diff(scan) > 0.02 * scan[1:]).all()  # So a dwell under its neighbour's pattern would show.
    return magnitudes


class Bench(gr.top_block):
    """The virtual testbed up to the Echo Combiner. `inline` blocks go ahead of the RIS Driver."""

    def __init__(
        self, board=None, *, scene=SCENE, timed=True, inline=(), radio=None, device=None, ris_pins=(8, 9, 10), **driver
    ):
        super().__init__()
        pins = PINS if board or device else PINS | {"ris_pins": ris_pins}
        self.sequencer, controller = risisac.codebook_sequencer(scene, live=True), risisac.ris_controller(scene)
        self.usrp = radio or risisac.emulated_usrp(scene, board, **pins)
        self.combiner, self.store = risisac.echo_combiner(scene, live=True), blocks.message_debug()
        self.msg_connect(self.sequencer, "schedule", controller, "schedule")
        self.msg_connect(self.combiner, "sweeps", self.store, "store")
        if board or device:
            name = "openris" if board and ":" in board.address else "open-source-ris"
            self.driver = risisac.ris_driver(scene, device or name, board.address if board else "", **driver)
            self.msg_connect(controller, "commands", self.driver, "commands")
            inline = [*inline, self.driver]
        self.connect(self.usrp, *inline, self.combiner)
        self.inline = inline  # GNU Radio keeps no reference to a Python block.
        if not timed:
            self.connect(self.sequencer, self.usrp)
            return
        self.timing, clock = (
            risisac.usrp_timing(scene, **pins, lead_s=0.3, gpio_delay_samples=8),
            risisac.usrp_clock(scene),
        )
        self.connect(self.sequencer, self.timing, self.usrp, clock)
        self.msg_connect(self.sequencer, "beams", self.timing, "beams")
        self.msg_connect(controller, "commands", self.timing, "ris")
        self.msg_connect(clock, "clock", self.timing, "clock")
        self.msg_connect(self.timing, "command", self.usrp, "command")
        self.msg_connect(self.usrp, "async_msgs", self.timing, "async_msgs")

    def run_until(self, seen):
        """Run until `seen(sweeps)` holds, and return the sweeps."""
        before = self.store.num_messages()
        run_until(self, lambda: seen(sweeps_in(self.store)[before:]))
        return sweeps_in(self.store)[before:]


def run_until(flowgraph, condition):
    ended, met = threading.Event(), []

    def watch():
        deadline = time.monotonic() + PATIENCE_S
        while not ended.wait(0.1):
            if not met and condition():
                met.append(True)
            if met or time.monotonic() > deadline:
                flowgraph.stop()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        risisac.run_flowgraph(flowgraph)
    finally:
        ended.set()
        watcher.join()
    assert met


def whole(sweep):
    return sweep.status == "ok" and np.isfinite(sweep.echoes).all()


def ends_whole(sweeps):
    return bool(sweeps) and whole(sweeps[-1])


def wrong_dwells(sweeps):
    used = [sweep for sweep in sweeps if sweep.status == "ok"]
    return [(s.number, int(d)) for s in used for d in np.flatnonzero(abs(abs(s.echoes) / expected() - 1) > 0.005)]


def recovered(sweeps):
    """Tell whether a damaged sweep lies between two whole ones."""
    return re.search("10+1", "".join(str(int(whole(sweep))) for sweep in sweeps)) is not None
