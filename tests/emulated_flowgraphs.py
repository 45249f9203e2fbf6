"""The shipped radio flowgraphs, with an Emulated USRP and Emulated Boards in place of their devices.

Every other block, wire, parameter and snippet is as shipped. No UHD or Soapy block is left in what is compiled.
"""

import atexit
import contextlib
import functools
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from gnuradio import gr

from emulated_bench import ROOT

RADIO_BLOCKS = re.compile(r"\b(usrp|radio)_(source|sink)\b")
PINS = {
    "usrp_horns": {},
    "usrp_analog": {"bs_pins": "[0, 1, 2, 3, 4, 5]", "marker_pin": "setup.marker_pin"},
    "usrp_digital": {"channels": "4"},
    "usrp_digital_probe": {"channels": "4"},
    "soapy_pluto": {"bs_pins": "[0, 1, 2, 3, 4, 5]"},
    "remote_ue": {"board": "None", "ris_pins": "[8, 9, 10, 11, 12]"},
}
STOCK_BLOCKS = ["*.domain.yml", "options.*", "parameter.*", "variable.*", "snippet.*", "note.*", "zeromq_*_msg_*"]
STOCK_BLOCKS += ["blocks_head.*", "blocks_message_debug.*"]
BOARDS = "[board_0, board_1][:len(risisac_scene_0.surfaces)]"


def block(name, kind, **parameters):
    return {"name": name, "id": kind, "parameters": parameters, "states": {"coordinate": [0, 0], "state": "enabled"}}


def emulated(name):
    """Return a flowgraph with one more parameter: `really`, the radio that is there, if it is not the one named."""
    loaded = yaml.safe_load((ROOT / "flowgraphs" / f"{name}.grc").read_text())
    blocks = {entry["name"]: entry for entry in loaded["blocks"] if not RADIO_BLOCKS.fullmatch(entry["name"])}
    blocks["read_back"]["parameters"]["code"] = RADIO_BLOCKS.sub("usrp", blocks["read_back"]["parameters"]["code"])
    wires = [[RADIO_BLOCKS.sub("usrp", end) for end in wire] for wire in loaded["connections"]]
    radio = {"board": BOARDS, "radio": "really or radio", "bs_pins": "[]", "ris_pins": "[]"} | PINS[name]
    added = [block("usrp", "risisac_emulated_usrp", **radio), block("really", "parameter", type="str", value="''")]
    if "boards" in blocks:
        blocks["boards"]["parameters"]["address"] = f"','.join(board.address for board in {BOARDS})"
        added += [block(f"board_{number}", "risisac_emulated_board", board="ris_device") for number in (0, 1)]
    else:  # The UE hears a BS's sweeps, here by way of a target.
        added.append(block("bs", "risisac_codebook_sequencer", live="True"))
        wires.append(["bs", "0", "usrp", "0"])
    return loaded | {"blocks": [*blocks.values(), *added], "connections": wires}


@functools.cache
def compiled_programs():
    """Return a folder with the program of each emulated flowgraph, and of the two virtual testbeds."""
    folder = Path(tempfile.mkdtemp(prefix="risisac-"))
    atexit.register(shutil.rmtree, folder)
    for name in PINS:
        (folder / f"{name}.grc").write_text(yaml.safe_dump(emulated(name)))
    files = [*folder.glob("*.grc"), *(ROOT / "flowgraphs").glob("virtual_*.grc")]
    # Companion takes seconds to read all its blocks, and with these alone it cannot make a real radio's.
    (stock := folder / "stock").mkdir()
    for pattern in STOCK_BLOCKS:
        for path in Path(gr.prefs().get_string("grc", "global_blocks_path", "").split(os.pathsep)[0]).rglob(pattern):
            shutil.copy(path, stock)
    environment = {**os.environ, "HOME": str(folder), "GRC_BLOCKS_PATH": str(ROOT / "gr-risisac/grc")}
    environment["GR_CONF_GRC_GLOBAL_BLOCKS_PATH"] = str(stock)
    subprocess.run([sys.executable, shutil.which("grcc"), "-o", folder, *files], check=True, env=environment)
    for program in folder.glob("*.py"):
        assert not re.search(r"\b(uhd|soapy)\.", program.read_text())
    return folder


@contextlib.contextmanager
def opened(name, **parameters):
    """Make a flowgraph and read its radio back, as its program's `main` does before the start."""
    program = runpy.run_path(str(compiled_programs() / f"{name}.py"))
    flowgraph = program[name].__new__(program[name])
    try:
        flowgraph.__init__(**parameters)
        program["snippets_main_after_init"](flowgraph)
        yield flowgraph
    finally:
        for key, value in vars(flowgraph).items():
            if re.search(r"board_\d$", key):
                value.stop()
