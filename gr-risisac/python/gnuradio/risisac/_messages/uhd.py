"""The tags and messages of gr-uhd, with exactly the PMT types that its blocks read and write."""

from collections.abc import Iterable

import pmt
from gnuradio.risisac._messages.pmt_values import Pmt, entries, with_entries

Time = tuple[int, float]
"""A radio's whole seconds and their fraction, kept apart because the seconds may be epoch-sized."""

TX_TIME, TX_SOB, TX_EOB, RX_RATE, SWEEP = map(pmt.intern, ("tx_time", "tx_sob", "tx_eob", "rx_rate", "sweep"))


def later(time: Time, seconds: float) -> Time:
    whole, fraction = divmod(time[1] + seconds, 1)
    return time[0] + int(whole), fraction


def elapsed_s(since: Time, time: Time) -> float:
    return (time[0] - since[0]) + (time[1] - since[1])


def time_tuple(time: Time) -> Pmt:
    """Return the value of a `tx_time` tag."""
    return pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))


def read_time_tuple(value: Pmt) -> Time:
    return _checked(pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1))


def read_time_pair(value: Pmt) -> Time:
    return _checked(pmt.car(value), pmt.cdr(value))


def _checked(seconds: Pmt, fraction: Pmt) -> Time:
    if not abs(pmt.to_double(fraction)) < 1e9:
        raise ValueError("the fraction of a second must be finite")
    return pmt.to_uint64(seconds), pmt.to_double(fraction)


def untimed() -> Pmt:
    """Return the command that clears the command time, which would otherwise apply to all that follow."""
    return pmt.dict_add(pmt.make_dict(), pmt.intern("time"), pmt.PMT_NIL)


def gpio_command(bank: str, attribute: str, value: int, mask: int, time: Time | None = None) -> Pmt:
    """Return a GPIO command. Its time is a pair and not a tuple, and its numbers must not be uint64."""
    gpio = with_entries(pmt.make_dict(), {"bank": bank, "attr": attribute, "value": float(value), "mask": float(mask)})
    when = pmt.PMT_NIL if time is None else pmt.cons(pmt.from_uint64(time[0]), pmt.from_double(time[1]))
    return pmt.dict_add(pmt.dict_add(pmt.make_dict(), pmt.intern("time"), when), pmt.intern("gpio"), gpio)


def async_message(codes: Iterable[str], time: Time) -> Pmt:
    """Return what a USRP Sink puts out on `async_msgs`."""
    listed = pmt.PMT_NIL
    for code in codes:
        listed = pmt.list_add(listed, pmt.intern(code))
    when = pmt.cons(pmt.from_long(time[0]), pmt.from_double(time[1]))
    fields = {"event_code": listed, "time_spec": when, "channel": pmt.from_uint64(0)}
    return pmt.cons(pmt.intern("uhd_async_msg"), with_entries(pmt.make_dict(), fields))


def read_async_message(message: Pmt) -> tuple[set[str], Time | None]:
    """Return a message's event codes, and its time if it has one."""
    if not pmt.is_pair(message):
        raise ValueError("it is not a pair")
    fields, codes = entries(pmt.cdr(message)), set()
    listed = fields["event_code"]
    while pmt.is_pair(listed):
        codes.add(pmt.symbol_to_string(pmt.car(listed)))
        listed = pmt.cdr(listed)
    return codes, read_time_pair(fields["time_spec"]) if "time_spec" in fields else None
