"""The keys of SigMF's metadata that a replay needs, and where they say that the samples are."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from risisac.errors import InputError
from risisac.formats._samples import Span
from risisac.model.fields import Integer, Number, explain
from risisac.receiver.events import Event, EventKind

RECORDING_VERSION = 1
_MAX_CHANNELS = 256
_Count = Annotated[Integer, Field(ge=0, lt=2**62)]


class _Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    sample_rate: Number | None = Field(None, alias="core:sample_rate")
    channels: Annotated[Integer, Field(ge=1, le=_MAX_CHANNELS)] = Field(1, alias="core:num_channels")
    dataset: str | None = Field(None, alias="core:dataset")
    offset: _Count = Field(0, alias="core:offset")
    trailing_bytes: _Count = Field(0, alias="core:trailing_bytes")
    version: Integer = Field(RECORDING_VERSION, alias="risisac:version")
    scene: str | None = Field(None, alias="risisac:scene")
    calibration: Any = Field(None, alias="risisac:calibration")
    sweeps: Annotated[Integer, Field(ge=0, le=2**31)] = Field(0, alias="risisac:sweeps")
    samples: _Count = Field(0, alias="risisac:samples")


class _Capture(BaseModel):
    start: _Count = Field(0, alias="core:sample_start")
    header_bytes: _Count = Field(0, alias="core:header_bytes")
    frequency_hz: Annotated[Number, Field(gt=-1e15, lt=1e15)] | None = Field(None, alias="core:frequency")


class _Annotation(BaseModel):
    start: _Count = Field(0, alias="core:sample_start")
    label: str | None = Field(None, alias="core:label")
    value: Any = Field(None, alias="risisac:value")


class Meta(BaseModel):
    """A `.sigmf-meta` file."""

    about: _Global = Field(alias="global")
    captures: list[_Capture] = []
    annotations: list[_Annotation] = []

    @classmethod
    def checked(cls, mapping: object, source: str | Path) -> "Meta":
        """Return the metadata with its captures in order, and samples counted from the first one in the file."""
        try:
            meta = cls.model_validate(mapping)
        except ValidationError as error:
            raise InputError(f"{source}: {explain(cls, error)}") from None
        if (version := meta.about.version) != RECORDING_VERSION:
            raise InputError(
                f"{source}: risisac:version is {version}, but this release reads version {RECORDING_VERSION}"
            )
        meta.captures.sort(key=lambda capture: capture.start)
        segments: list[_Capture | _Annotation] = [*meta.captures, *meta.annotations]
        if all(segment.start >= meta.about.offset for segment in segments):
            for segment in segments:
                segment.start -= meta.about.offset
        return meta

    def events(self, source: str | Path) -> list[Event]:
        """Return the stream tags among the annotations."""
        kinds = {kind.value: kind for kind in EventKind}
        notes = (note for note in self.annotations if note.label in kinds and note.value is not None)
        try:
            return [Event.checked(note.start, kinds[note.label or ""], note.value) for note in notes]
        except ValueError as error:
            raise InputError(f"{source}: annotations: {error}") from None

    def tunings(self) -> list[tuple[int, float]]:
        """Return the first sample and the frequency of each capture that states one."""
        return [(capture.start, capture.frequency_hz) for capture in self.captures if capture.frequency_hz]

    def spans(self, dataset: Span, sample_bytes: int) -> tuple[Span, ...]:
        """Return the runs of samples in a dataset, without each capture's header and the trailing bytes."""
        place, end = dataset[0], sum(dataset) - self.about.trailing_bytes
        spans, sample = [], 0
        for capture in (capture for capture in self.captures if capture.header_bytes):
            spans.append((place, (capture.start - sample) * sample_bytes))
            place, sample = sum(spans[-1]) + capture.header_bytes, capture.start
        spans.append((place, end - place))
        return tuple((start, min(length, end - start)) for start, length in spans if length > 0 and start < end)
