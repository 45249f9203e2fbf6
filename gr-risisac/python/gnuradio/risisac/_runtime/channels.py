"""What the two digital beamformers share: the channel map, the gains and the message between them."""

from collections.abc import Iterable

import numpy as np
from gnuradio.risisac._messages.pmt_values import Pmt, entries, from_pmt, to_pmt
from gnuradio.risisac._messages.records import whole
from gnuradio.risisac._runtime.block import checked_count, log

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.receiver.alignment import TxError

_MAX_CHANNELS = 64


def checked_channel_map(channel_map: Iterable[int] | None, elements: int) -> list[int]:
    """Return the radio channel of each BS element."""
    if elements > _MAX_CHANNELS:
        raise InputError(f"bs.rows: {elements} elements are above the limit of {_MAX_CHANNELS} radio channels")
    if channel_map is None:
        return list(range(elements))
    numbers = list(channel_map) if isinstance(channel_map, Iterable) else [channel_map]
    channels = [checked_count("channel_map", number, 0, _MAX_CHANNELS) for number in numbers]
    if sorted(channels) != list(range(elements)):
        raise InputError(
            f"channel_map: must give each of the BS's {elements} elements its own channel from 0 to {elements - 1}, "
            f"not {channels}"
        )
    return channels


def gains_or_ones(gains: ComplexArray | None, elements: int, title: str) -> ComplexArray:
    """Return a calibration's gains, or warn and take the channels to be alike."""
    if gains is None:
        log.warning("%s has no channel gains; its beams are wrong unless the radio's channels are alike", title)
    return np.ones(elements, complex) if gains is None else gains


def encode_tx_error(error: TxError) -> Pmt:
    return to_pmt({"sweep": error.sweep, "gains": error.gains, "share": error.share})


def decode_tx_error(message: Pmt, elements: int) -> TxError:
    fields = {key: from_pmt(value) for key, value in entries(message).items()}
    gains, share = fields["gains"].astype(complex).reshape(elements), float(fields["share"])
    if not (np.isfinite(gains).all() and abs(gains).min() > 1e-3 * abs(gains).max() and 0 < share <= 1):
        raise ValueError("gains must be finite and within 60 dB of one another, and share above 0 and at most 1")
    return TxError(whole(fields, "sweep"), gains, share)
