"""Stream tags as the receiver's events, and back."""

from typing import Any

import pmt
from gnuradio.risisac._messages.pmt_values import Pmt, from_pmt, to_pmt
from gnuradio.risisac._messages.records import MALFORMED
from gnuradio.risisac._runtime.block import Block

from risisac.receiver.events import Event, EventKind

_KINDS = {kind.value: kind for kind in EventKind}


def read_events(block: Block, count: int, origin: int = 0, first: int = 0) -> list[Event]:
    """Return the events on input 0 from sample `first` up to `count`, in order, with positions from `origin`."""
    events = []
    for tag in block.get_tags_in_window(0, first, count):
        if pmt.is_symbol(tag.key) and (kind := _KINDS.get(pmt.symbol_to_string(tag.key))):
            try:
                events.append(Event.checked(tag.offset - origin, kind, from_pmt(tag.value)))
            except MALFORMED as error:
                block._drop(f"tag {kind.value}", str(error))
    return sorted(events, key=lambda event: event.position)


def write_event(block: Block, event: Event, origin: int = 0) -> None:
    """Tag output 0 with an event, with the PMT types that gr-uhd uses."""
    block.add_item_tag(0, origin + event.position, pmt.intern(event.kind.value), _tag_value(event.kind, event.value))


def _tag_value(kind: EventKind, value: Any) -> Pmt:
    if kind is EventKind.TIME:
        return pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    return pmt.make_tuple(*map(to_pmt, value)) if isinstance(value, tuple) else to_pmt(value)
