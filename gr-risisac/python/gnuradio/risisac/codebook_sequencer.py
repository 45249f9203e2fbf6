"""Codebook Sequencer: the pilots of each sweep, and the commands that go with them."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import pmt
from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._messages.records import decode_link, decode_result, decode_sweep
from gnuradio.risisac._runtime.block import WORK_DONE, Block, Streams, checked_count, checked_scene, log
from gnuradio.risisac._runtime.compute_lock import compute_lock
from gnuradio.risisac._runtime.feedback import Feedback

from risisac.array_types import ComplexArray
from risisac.estimation.link_training import spare_link
from risisac.estimation.records import LinkReport, Result, Status, Sweep
from risisac.model import limits
from risisac.model.commands import Commands
from risisac.model.frame import make_frame
from risisac.model.header import Header
from risisac.model.scene import Scene
from risisac.model.sequence import Sequence
from risisac.model.waveform import Waveform

__all__ = ["codebook_sequencer"]

_SWEEP_TAG = pmt.intern("sweep")
_PIECE_SAMPLES = 2**18
_REPORT_TIMEOUT_S = 5.0


class codebook_sequencer(Block):
    """Sends OFDM pilots sweep after sweep, and serves the UEs in turn between sweeps if the scene has service slots.

    Under the `follow` schedule it chooses each sweep's dwells from the messages on `tracks`, `sweeps` and `link`. Until
    a Tracker is connected, it sends full sweeps.

    Args:
        sweeps: How many to send before ending; 0 for no end.
        live: Go by the latest reports and tracks. Otherwise wait for those of the blocks in this flowgraph, so that
            a simulation does not depend on thread timing.
    """

    def __init__(self, scene: Scene, sweeps: int = 0, live: bool = False) -> None:
        super().__init__("Codebook Sequencer", outputs=1)
        self._frame, self._sweeps, self._live = checked_scene(scene).frame, checked_count("sweeps", sweeps), live
        self._full = self._frame, Waveform(self._frame), Sequence(self._frame)
        self._codecs = [CommandCodec() for _ in range(1 + len(scene.surfaces))]
        self._input("link", self._decode_report, self._on_report)
        self._input("tracks", decode_result, self._on_feedback)
        self._input("sweeps", partial(decode_sweep, dwells=scene.plan.dwells), self._on_feedback)
        for port in ("beams", "schedule"):
            self._output(port)

    def _begin(self) -> None:
        self._pieces = self._transmission()
        self._piece = self._full[1].tone[:0]
        self._feedback: Feedback | None = None
        if self._frame.plan.site.sweep.follows:
            self._feedback = Feedback(self, self._frame.plan, self._live)
        self._reported: dict[int, int] = {}
        self._links: dict[int, LinkReport] = {}

    def _decode_report(self, message: Pmt) -> LinkReport:
        report, plan = decode_link(message), self._frame.plan
        ris = plan.surfaces[min(report.surface, len(plan.others))].codebook
        sizes = len(plan.surfaces), len(plan.bs), len(ris), plan.slots_per_dwell, limits.MAX_UES
        chosen = report.surface, report.bs_codeword, report.ris_codeword, report.ue_codeword, report.ue
        spare = plan.surfaces[report.spare_surface or 0 :][:1]
        has_spare = bool(spare) and (report.spare_codeword or 0) < len(spare[0].codebook)
        has_spare &= (report.spare_ue_codeword or 0) < plan.slots_per_dwell
        if not has_spare or any(number >= size for number, size in zip(chosen, sizes, strict=True)):
            raise ValueError("it names a surface, codeword or UE that this scene does not have")
        return report

    def _on_report(self, report: LinkReport) -> None:
        self._reported[report.ue] = report.sweep
        if report.status is Status.OK:
            self._links[report.ue] = report
        elif report.ue in self._links:
            self._links[report.ue] = spare_link(self._frame.plan, self._links[report.ue])
        self._on_feedback(report)

    def _on_feedback(self, message: Sweep | Result | LinkReport) -> None:
        if self._feedback is not None:
            self._feedback.take(message)

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        if not len(self._piece):
            if (piece := next(self._pieces, None)) is None:
                return WORK_DONE
            self._piece = piece
        count = min(len(self._piece), len(outputs[0]))
        outputs[0][:count], self._piece = self._piece[:count], self._piece[count:]
        return count

    def _transmission(self) -> Iterator[ComplexArray]:
        """Yield the samples piece by piece, and empty pieces while waiting. Commands go out ahead of their samples."""
        plan, origin, sweep = self._frame.plan, self.nitems_written(0), 0
        while sweep < self._sweeps or not self._sweeps:
            (frame, waveform, sequence), start, header = self._full, self.nitems_written(0), []
            if self._feedback is not None:
                for _ in self._feedback.wait(sweep, start - origin):
                    yield self._piece
                slot = (start - origin) // frame.slot_samples
                dwells = self._feedback.choose(sweep, slot * plan.site.radio.slot_s)
                header, frame = Header(slot, dwells).words(sweep, plan.dwells), make_frame(plan, dwells)
                waveform, sequence = Waveform(frame), Sequence(frame)
            samples_of = partial(waveform.slots, sweep, header=header)
            self._command(sequence.training(sweep, start))
            self.add_item_tag(0, start, _SWEEP_TAG, pmt.from_long(sweep))
            yield from self._slots(samples_of, 0, frame.training_slots)
            if frame.slots > frame.training_slots:
                yield from self._await_reports(sweep, self.nitems_written(0) - origin)
                links = sorted(self._links.items())
                link = links[sweep % len(links)][1] if links else LinkReport(sweep, 0, int(plan.ris_codewords[0]))
                codewords = link.bs_codeword, link.ris_codeword, link.ue_codeword
                self._command(sequence.service(sweep, start, codewords, link.surface))
                yield from self._slots(partial(samples_of, serving=bool(links)), frame.training_slots, frame.slots)
            sweep += 1

    def _command(self, commands: tuple[Commands, ...]) -> None:
        for panel, (codec, command) in enumerate(zip(self._codecs, commands, strict=True)):
            self._publish("schedule" if panel else "beams", codec.encode, command)

    def _slots(self, samples_of: Callable[[int, int], ComplexArray], first: int, end: int) -> Iterator[ComplexArray]:
        step = max(_PIECE_SAMPLES // self._frame.slot_samples, 1)
        for slot in range(first, end, step):
            with compute_lock(self._live):
                samples = samples_of(slot, min(step, end - slot))
            yield samples

    def _await_reports(self, sweep: int, sent: int) -> Iterator[ComplexArray]:
        expected = 0 if self._live else len(self._feeders("link"))
        deadline = time.monotonic() + _REPORT_TIMEOUT_S
        while sum(last >= sweep for last in self._reported.values()) < expected:
            if self._feedback is not None and self._feedback.all_reported(sweep, sent):
                unheard = [ue for ue in self._links if self._reported[ue] < sweep]
                self._links.update({ue: spare_link(self._frame.plan, self._links[ue]) for ue in unheard})
                return
            if time.monotonic() > deadline:
                log.warning(
                    "Codebook Sequencer got no link report for sweep %d; is sweep.turnaround_slots enough?", sweep
                )
                return
            yield self._piece
