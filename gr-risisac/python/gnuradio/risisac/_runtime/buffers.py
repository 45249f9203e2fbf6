"""Lets GNU Radio allocate buffers for a user without a writable home."""

import functools
import os

from gnuradio import gr

from risisac.home import spare_home


@functools.cache
def prepare_buffers() -> None:
    """At its first buffer GNU Radio notes under the home how it made it, so make that one under a spare home."""
    if (spare := spare_home()) is None:
        return
    from gnuradio import blocks  # Slow to import.

    home = os.environ.get("HOME")
    os.environ["HOME"] = str(spare)
    try:
        flowgraph = gr.top_block()
        flowgraph.connect(blocks.vector_source_b([0]), blocks.null_sink(1))
        flowgraph.run()
    finally:
        if home is None:
            del os.environ["HOME"]
        else:
            os.environ["HOME"] = home
