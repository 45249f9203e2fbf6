"""The simulated and the replay flowgraph, wired in Python for commands, scripts and tests."""

from pathlib import Path
from typing import Any

from gnuradio import gr
from gnuradio.risisac._runtime.block import checked_scene
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration
from gnuradio.risisac._runtime.result_block import ResultBlock
from gnuradio.risisac.abp_estimator import abp_estimator
from gnuradio.risisac.codebook_sequencer import codebook_sequencer
from gnuradio.risisac.echo_combiner import echo_combiner
from gnuradio.risisac.localizer_sink import localizer_sink
from gnuradio.risisac.plot_sink import plot_sink
from gnuradio.risisac.recording_sink import recording_sink
from gnuradio.risisac.recording_source import recording_source
from gnuradio.risisac.ris_controller import ris_controller
from gnuradio.risisac.running import run_flowgraph
from gnuradio.risisac.simulated_channel import simulated_channel
from gnuradio.risisac.tracker import tracker
from gnuradio.risisac.ue_beam_selector import ue_beam_selector

from risisac.channel import ChannelModel
from risisac.errors import InputError
from risisac.estimation.records import Result
from risisac.estimation.user import Estimator
from risisac.formats.recording import Recording
from risisac.model.scene import Scene

__all__ = ["Receiver", "Replay", "Simulation", "simulate"]


class Receiver(gr.top_block):
    """Echo Combiner, ABP Estimator, Localizer Sink and perhaps a Tracker. Connect a source to `combiner`.

    Args:
        track: Add the Tracker. The `follow` schedule always has one.
        plot: Where to save the display's picture at the end.
        overwrite: Replace output files that exist.
        learn_background: The memory, in sweeps, of a background that is learned while running; 0 for none.

    Attributes:
        output: The last block, which prints the results and has `on_result`.
    """

    def __init__(
        self,
        scene: Scene,
        sweeps: int = 0,
        *,
        method: str | Estimator = "fit",
        targets: int | str = 1,
        track: bool = False,
        calibration: CalibrationSource = None,
        console: str = "none",
        live: bool = False,
        plot: str | Path | None = None,
        overwrite: bool = False,
        learn_background: int = 0,
    ) -> None:
        super().__init__("risisac")
        calibration = checked_calibration(calibration, checked_scene(scene).site)
        track = track or scene.sweep.follows
        self.combiner = echo_combiner(scene, calibration, sweeps, live, learn_background)
        self.estimator = abp_estimator(scene, method, targets, calibration)
        self.localizer = localizer_sink(scene, "none" if track else console)
        self.output: ResultBlock = tracker(scene, console) if track else self.localizer
        self.msg_connect(self.combiner, "sweeps", self.estimator, "sweeps")
        self.msg_connect(self.estimator, "angles", self.localizer, "angles")
        if track:
            self.msg_connect(self.localizer, "positions", self.output, "results")
        self.plotter = None if plot is None else plot_sink(scene, plot, overwrite)
        if self.plotter is not None:
            self.msg_connect(self.combiner, "sweeps", self.plotter, "sweeps")
            self.msg_connect(self.output, "positions", self.plotter, "results")

    def results(self, max_noutput_items: int = 10_000_000) -> list[Result]:
        """Run to the end and return every result."""
        results: list[Result] = []
        self.output.on_result(results.append)
        try:
            if run_flowgraph(self, max_noutput_items):
                raise KeyboardInterrupt
        finally:
            self.output._callbacks.remove(results.append)
        return results


class Simulation(Receiver):
    """The whole chain over the Simulated Channel, with a RIS Controller for each surface and a selector for each UE.

    Args:
        sweeps: 0 for no end.
        record: The name of a SigMF recording to write.
        channel: A source of paths in place of the scene's.
        options: Those of `Receiver`.
    """

    def __init__(
        self,
        scene: Scene,
        sweeps: int = 0,
        seed: int = 0,
        *,
        record: str | Path | None = None,
        channel: ChannelModel | None = None,
        **options: Any,
    ) -> None:
        super().__init__(scene, sweeps, **options)
        self.sequencer = codebook_sequencer(scene, sweeps)
        self.controllers = [ris_controller(scene, surface) for surface in range(len(scene.surfaces))]
        self.controller = self.controllers[0]
        self.channel = simulated_channel(scene, seed, channel=channel)
        self.selectors = [ue_beam_selector(scene, ue) for ue in range(len(scene.ue))]
        self.connect(self.sequencer, self.channel, self.combiner)
        self.msg_connect(self.sequencer, "beams", self.channel, "beams")
        for controller in self.controllers:
            self.msg_connect(self.sequencer, "schedule", controller, "schedule")
            self.msg_connect(controller, "commands", self.channel, "ris")
        self.msg_connect(self.channel, "truth", self.localizer, "truth")
        if scene.sweep.follows:
            self.msg_connect(self.combiner, "sweeps", self.sequencer, "sweeps")
            self.msg_connect(self.output, "positions", self.sequencer, "tracks")
        for port, selector in enumerate(self.selectors, 1):
            self.connect((self.channel, port), selector)
            self.msg_connect(selector, "link", self.sequencer, "link")
            self.msg_connect(selector, "link", self.localizer, "link")
        if self.plotter is not None:
            self.msg_connect(self.channel, "truth", self.plotter, "truth")
        if record is not None:
            overwrite = options.get("overwrite", False)
            self.recorder = recording_sink(scene, record, options.get("calibration"), sweeps, overwrite)
            self.connect(self.channel, self.recorder)


class Replay(Receiver):
    """The receive chain on a recording, with the recording's own calibration unless another is given.

    Args:
        options: Those of `Receiver`.
    """

    def __init__(self, recording: Recording, *, calibration: CalibrationSource = None, **options: Any) -> None:
        super().__init__(recording.scene, recording.sweeps, calibration=calibration or recording.calibration, **options)
        self.source = recording_source(recording)
        self.connect(self.source, self.combiner)


def simulate(scene: Scene, sweeps: int, seed: int = 0, **options: Any) -> list[Result]:
    """Run a `Simulation` of some sweeps and return their results."""
    if not sweeps:
        raise InputError("sweeps: must be at least 1")
    return Simulation(scene, sweeps, seed, **options).results()
