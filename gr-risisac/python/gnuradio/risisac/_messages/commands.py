"""Panel commands as PMT messages."""

from typing import Any

import numpy as np
import pmt
from gnuradio.risisac._messages.pmt_values import Pmt, entries, from_pmt, to_pmt
from gnuradio.risisac._messages.records import whole

from risisac.array_types import IntArray
from risisac.model.commands import Commands
from risisac.model.frame import Timeline
from risisac.model.plan import RIS_OFF


class CommandCodec:
    """Encodes or decodes one stream of commands. A table that has not changed is not converted again."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Any, Any]] = {}

    def encode(self, commands: Commands) -> Pmt:
        timeline, ue = commands.timeline, commands.ue_timeline
        arrays = {"offsets": timeline.offsets, "deadlines": timeline.deadlines, "codewords": timeline.codewords}
        tables = {"weights": commands.weights, "states": commands.states, "markers": commands.markers}
        combiner = {} if ue is None else {"ue_offsets": ue.offsets, "ue_codewords": ue.codewords}
        fields = {
            key: getattr(commands, key) for key in ("sweep", "start_sample", "samples", "frame_offset", "surface")
        }
        fields["elements"] = None if commands.weights is None else commands.weights.shape[1]
        for key, array in {**arrays, **tables, **combiner}.items():
            if array is not None:
                if self._last.get(key, (None,))[0] is not array:
                    self._last[key] = array, to_pmt(array)
                fields[key] = self._last[key][1]
        return to_pmt(fields)

    def decode(self, message: Pmt) -> Commands:
        fields = {key: self._value(key, value) for key, value in entries(message).items()}
        samples = whole(fields, "samples", lowest=1)
        timeline = _timeline(
            fields["offsets"], fields.get("deadlines", fields["offsets"]), fields["codewords"], samples
        )
        weights = states = markers = ue = None
        if "weights" in fields:
            weights = fields["weights"].reshape(-1, whole(fields, "elements", lowest=1))
            if timeline.codewords.max() >= len(weights):
                raise ValueError("a codeword is not in the table of weights")
            states = fields["states"].reshape(weights.shape) if "states" in fields else None
        if "markers" in fields:
            markers = fields["markers"].reshape(timeline.offsets.shape) != 0
        if "ue_offsets" in fields:
            ue = _timeline(fields["ue_offsets"], fields["ue_offsets"], fields["ue_codewords"], samples)
        span = whole(fields, "sweep"), whole(fields, "start_sample"), samples, whole(fields, "frame_offset", 0)
        return Commands(*span, timeline, weights, states, markers, ue, whole(fields, "surface", 0))

    def _value(self, key: str, value: Pmt) -> Any:
        if key not in ("weights", "states"):
            return from_pmt(value)
        if key not in self._last or not pmt.eq(self._last[key][0], value):
            table = from_pmt(value).astype(complex if key == "weights" else np.uint8, casting="same_kind")
            if not np.isfinite(table).all():
                raise ValueError("weights must be finite")
            self._last[key] = value, table
        return self._last[key][1]


def _timeline(offsets: IntArray, deadlines: IntArray, codewords: IntArray, samples: int) -> Timeline:
    offsets, deadlines, codewords = map(_whole_numbers, (offsets, deadlines, codewords))
    if not offsets.shape == deadlines.shape == codewords.shape or offsets[0] != 0 or offsets[-1] >= samples:
        raise ValueError("offsets must start at 0, stay inside the span and have one codeword each")
    if (offsets[1:] < offsets[:-1]).any() or codewords.min() < RIS_OFF:
        raise ValueError("offsets must not decrease, and codewords start at -1")
    return Timeline(offsets, deadlines, codewords)


def _whole_numbers(vector: np.ndarray) -> IntArray:
    if vector.dtype.kind not in "iu" and not ((abs(vector) < 2**53).all() and (vector % 1 == 0).all()):
        raise ValueError("offsets and codewords must be whole numbers")
    return vector.astype(np.int64)
