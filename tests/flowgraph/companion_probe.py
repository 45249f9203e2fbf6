"""Loads blocks and flowgraphs into Companion's own model, and prints as JSON what a user would see.

Standard input is {"flowgraphs": [path], "cases": {name: [block id, parameters]}}. Nothing is generated or run.
"""

import json
import re
import sys

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

STOCK_PARAMETERS = {"id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment"}


def errors_of(element):
    return [f"{source}: {message}" for source, message in element.iter_error_messages()]


def drop(platform, key, parameters):
    """Put a block and the variables that its defaults name on an empty canvas, named as Companion names them."""
    flowgraph = platform.make_flow_graph()
    variables = re.findall(r"(risisac_\w+)_0\b", str(platform.blocks[key].parameters_data))
    variables += ["risisac_scene"] * bool(variables)  # The other variables take it in turn.
    for kind in [*(set(variables) - {key}), key]:
        block = flowgraph.new_block(kind)
        block.params["id"].set_value(f"{kind}_0")
    for name, value in parameters.items():
        block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    errors = [error for error in errors_of(block) if "Port is not connected" not in error]
    return {
        "errors": errors,
        "code": "" if errors else block.templates.render("var_make") + block.templates.render("make"),
        "category": block.category,
        "help": block.documentation[""],
        "ports": [port.get("label", port["id"]) for port in block.inputs_data + block.outputs_data],
        "parameters": [value.name for name, value in block.params.items() if name not in STOCK_PARAMETERS],
    }


def shown_value(parameter):
    value = parameter.get_evaluated()
    text = parameter.options.get(parameter.value, f"{value:.3g}" if isinstance(value, float) else str(value))
    return text[: max(27 - len(parameter.name), 3)]


def outline(block):
    """Return a block's left, top, right and bottom with its ports, in pixels.

    Companion's canvas needs a screen, so this follows its layout with a mean width for the letters of its font.
    """
    rows = [f"{p.name}: {shown_value(p)}" for p in block.params.values() if p.hide == "none"]
    width = 12 + max([7 * len(block.label)] + [5.5 * len(row) for row in rows])
    sides = block.active_sinks, block.active_sources
    height = max(28 + 16 * len(rows), 32 * max(map(len, sides)))
    left, right = (max((8 + 6 * len(port.name) for port in ports), default=0) for ports in sides)
    x, y = block.states["coordinate"]
    return x - left, y, x + width + right, y + height


def show(platform, path):
    flowgraph = platform.make_flow_graph(path)
    flowgraph.rewrite()
    flowgraph.validate()
    return {
        "errors": errors_of(flowgraph)
        + [f"{block.key} is missing" for block in flowgraph.blocks if block.is_dummy_block],
        "boxes": {block.name: outline(block) for block in flowgraph.blocks},
        "wires": [
            (str(wire), wire.source_block.states["coordinate"][0], wire.sink_block.states["coordinate"][0])
            for wire in flowgraph.connections
        ],
    }


def main():
    request, stdout, sys.stdout = json.load(sys.stdin), sys.stdout, sys.stderr
    version = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(version=gr.version(), version_parts=version, prefs=gr.prefs())
    platform.build_library()
    seen = {
        "flowgraphs": {path: show(platform, path) for path in request["flowgraphs"]},
        "cases": {name: drop(platform, *case) for name, case in request["cases"].items()},
    }
    print(json.dumps(seen), file=stdout)


if __name__ == "__main__":
    main()
