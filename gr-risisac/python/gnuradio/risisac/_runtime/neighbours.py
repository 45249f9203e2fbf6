"""An orderly end for flowgraphs in which other people's blocks lie between ours.

When a block ends, GNU Radio posts `done` along each of its message connections, and a block without streams ends at
the first `done` that it gets. That loses messages in two ways:

- One of our blocks would end with its fastest feeder, while a slow foreign one still works. So it counts the `done`s,
  and waits for one from each feeder that is bound to end.
- A foreign block would end with its fastest feeder too, and before the messages that our blocks send as they stop. So
  its messages go out through a relay, which is in no flowgraph, and which says `done` after the last of them.
"""

import threading
from typing import TYPE_CHECKING, Any

import pmt
from gnuradio import gr
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._runtime.topology import Edge, downstream, edges_of, flowgraph_of

if TYPE_CHECKING:
    from gnuradio.risisac._runtime.block import Block

DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))

_SYSTEM, _END = pmt.intern("system"), pmt.intern("end of run")
_REWIRING = threading.RLock()


class Neighbours:
    """One block's dealings with foreign blocks. Where none gets messages from this module, it does nothing.

    Attributes:
        senders: What to publish on: the block, and its relay while it has one.
        ends_awaited: How many `done`s the block must hear before it ends.
    """

    def __init__(self, block: "Block") -> None:
        self._block = block
        self.senders: list[Any] = [block.gateway]
        self.ends_awaited = 0
        self._relay: gr.basic_block | None = None
        self._relayed: list[tuple[Pmt, str, Pmt]] = []
        self._edges: list[Edge] = []
        self._ours: dict[str, Block] = {}

    def subscriptions(self) -> list[tuple[Pmt, str, Pmt]]:
        """Return the output, the subscriber's alias and its port, for each of the block's message connections."""
        with _REWIRING:
            found = list(self._relayed)
            for output in self._block._outputs.values():
                subscribers = self._block.gateway.message_subscribers(output)
                while pmt.is_pair(subscribers):
                    subscriber, subscribers = pmt.car(subscribers), pmt.cdr(subscribers)
                    found.append((output, pmt.symbol_to_string(pmt.car(subscriber)), pmt.cdr(subscriber)))
            return found

    def start(self, blocks: list["Block"]) -> None:
        """Look at the flowgraph. GNU Radio starts every block before any sends a message."""
        own, by_alias = self._block.gateway.alias(), {block.gateway.alias(): block for block in blocks}
        self.ends_awaited, self._edges = 0, []
        if all(alias in by_alias for block in blocks for alias, _ in block._subscribers()):
            return
        if (flowgraph := flowgraph_of(own)) is None:
            return
        self._edges = edges = edges_of(flowgraph)
        aliases = {alias for edge in edges for alias in (edge.source, edge.target)}
        self._ours = ours = {alias: block for alias, block in by_alias.items() if alias in aliases}
        bound_to_end = (downstream(edges, set(ours)) | set(ours)) - self._fed_by(own)
        feeders = [edge.source for edge in edges if edge.carries_messages and edge.target == own]
        if any(feeder in bound_to_end and feeder not in ours for feeder in feeders):
            self.ends_awaited = sum(feeder in bound_to_end for feeder in feeders)
        with_streams = {alias for edge in edges if not edge.carries_messages for alias in (edge.source, edge.target)}
        for output, alias, port in self.subscriptions():
            reached = self._fed_by(alias)
            if alias not in ours and alias not in with_streams and own not in reached and reached & ours.keys():
                self._reroute(output, alias, port)

    def stop(self, ran_out: bool) -> None:
        """End each foreign block for which this was the last of our feeders, and restore the connections."""
        with _REWIRING:
            relayed, self._relayed, self.senders = self._relayed, [], self.senders[:1]
            busy = {alias for block in self._ours.values() for _, alias, _ in block._neighbours._relayed}
            self._ours = {}
            if self._relay is None:
                return
            relay = self._relay.gateway
            for output, alias, port in relayed:
                relay.message_port_unsub(output, pmt.cons(pmt.intern(alias), port))
                self._block.gateway.message_port_sub(output, pmt.cons(pmt.intern(alias), port))
            # A flowgraph that was stopped needs no `done`, and one left in a queue would end its next run at once.
            for alias in {alias for _, alias, _ in relayed} - busy if ran_out else ():
                relay.message_port_sub(_END, pmt.cons(pmt.intern(alias), _SYSTEM))
            relay.message_port_pub(_END, DONE)
            self._relay = None

    def sources(self, output: str, port: str) -> list["Block"]:
        """Return our blocks with an output whose messages come, through foreign blocks, to a port of this one."""
        own = self._block.gateway.alias()
        feeders = {edge.source for edge in self._edges if (edge.target, edge.port) == (own, port)}
        candidates = {alias: block for alias, block in self._ours.items() if output in block._outputs}
        paths = {alias: self._fed_by(alias) | {alias} for alias in candidates}
        connected = [alias for alias in candidates if paths[alias] & feeders]
        if not connected and feeders and len(candidates) == 1:
            return list(candidates.values())  # The messages leave the flowgraph and return, as over ZeroMQ.
        upstream = downstream([Edge(e.target, e.source, "", True) for e in self._edges], feeders) | feeders
        return [candidates[alias] for alias in connected if (paths[alias] & upstream) - self._ours.keys()]

    def _fed_by(self, alias: str) -> set[str]:
        """Return the blocks whose end waits for this one's. A block with streams waits for none."""
        with_streams = {end for edge in self._edges if not edge.carries_messages for end in (edge.source, edge.target)}
        return downstream([edge for edge in self._edges if edge.target not in with_streams], {alias})

    def _reroute(self, output: Pmt, alias: str, port: Pmt) -> None:
        with _REWIRING:
            if self._relay is None:
                self._relay = gr.basic_block("risisac_relay", None, None)
                for symbol in (*self._block._outputs.values(), _END):
                    self._relay.message_port_register_out(symbol)
                self.senders = [*self.senders, self._relay.gateway]
            self._block.gateway.message_port_unsub(output, pmt.cons(pmt.intern(alias), port))
            self._relay.gateway.message_port_sub(output, pmt.cons(pmt.intern(alias), port))
            self._relayed.append((output, alias, port))
