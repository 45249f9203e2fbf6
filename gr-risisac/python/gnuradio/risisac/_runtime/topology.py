"""The connections of a running flowgraph, between blocks known by their aliases."""

import gc
import weakref
from dataclasses import dataclass

from gnuradio import gr

_known: "weakref.WeakValueDictionary[int, gr.top_block]" = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Edge:
    """A stream or message connection, and the port at which it arrives."""

    source: str
    target: str
    port: str
    carries_messages: bool


def edges_of(flowgraph: gr.top_block) -> list[Edge]:
    """Return a started flowgraph's connections, with hierarchical blocks opened up."""
    edges = []
    for listing, carries_messages in ((flowgraph.edge_list(), False), (flowgraph.msg_edge_list(), True)):
        for line in listing.splitlines():
            source, _, target = (end.rpartition(":") for end in line.partition("->"))
            edges.append(Edge(source[0], target[0], target[2], carries_messages))
    return edges


def flowgraph_of(alias: str) -> gr.top_block | None:
    """Return the flowgraph that holds a block. A block has no reference to it, so it is sought among all objects."""
    for search in (False, True):
        for candidate in gc.get_objects() if search else ():
            if issubclass(type(candidate), gr.top_block) and "_impl" in vars(candidate):
                _known[id(candidate)] = candidate
        for reference in reversed(_known.valuerefs()):
            flowgraph = reference()
            if flowgraph is not None and any(alias in (edge.source, edge.target) for edge in edges_of(flowgraph)):
                return flowgraph
    return None


def downstream(edges: list[Edge], starts: set[str]) -> set[str]:
    """Return the blocks that any of `starts` reaches over one or more edges."""
    reached: set[str] = set()
    while further := {edge.target for edge in edges if edge.source in starts or edge.source in reached} - reached:
        reached |= further
    return reached
