"""Describes what users' code relies on: Python names, blocks, messages and commands.

Run as a program, it prints the description of the installed package. That is how `stored/0.1.0/interface.json` was
written, and how the next release's should be.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil

import pmt
import typer
import yaml
from gnuradio import blocks
from gnuradio import risisac as gr_risisac

import risisac
from risisac import cli
from risisac.cli import _shipped


def public_modules(package):
    """Yield a package and those of its modules whose path has no leading underscore."""
    yield package
    for entry in pkgutil.iter_modules(getattr(package, "__path__", ())):
        if not entry.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{package.__name__}.{entry.name}"))


def arguments(function):
    """List the arguments as `name`, `name=default`, `*` and `**name`. A default that is no plain value is `...`."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(entry.startswith("*") for entry in listed):
            listed.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        plain = type(parameter.default) in (bool, int, float, str, type(None))
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}" if plain else "=..."
        listed.append(stars + name + default)
    return listed


def is_ours(thing):
    return "risisac" in getattr(thing, "__module__", "")


def describe(path, thing):
    """Return the arguments of a function, or of a class and its members. What cannot be called has None."""
    if not inspect.isclass(thing):
        return {path: arguments(thing) if inspect.isfunction(thing) and is_ours(thing) else None}
    if not is_ours(thing):
        return {path: None}
    if issubclass(thing, enum.Enum):
        return {path: None, **{f"{path}.{member.name}={member.value}": None for member in thing}}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    found = {path: arguments(thing.__init__)[1:] if fields or is_ours(thing.__init__) else None}
    found.update({f"{path}.{name}": None for name in [*fields, *getattr(thing, "model_fields", ())]})
    members = {name for base in thing.__mro__ if is_ours(base) for name in vars(base)}
    for name in sorted(name for name in members if not name.startswith(("_", "model_"))):
        member = getattr(thing, name, None)
        found[f"{path}.{name}"] = arguments(member) if inspect.isfunction(member) else None
    return found


def python_names():
    found = {}
    for module in [*public_modules(risisac), *public_modules(gr_risisac)]:
        for name in getattr(module, "__all__", ()):
            found.update(describe(f"{module.__name__}:{name}", getattr(module, name)))
    return found


def companion_blocks():
    """Return each block's parameters and message ports by id, and its stream ports by number."""
    found = []
    for path in sorted(_shipped.blocks_folder().glob("*.block.yml")):
        block = yaml.safe_load(path.read_text(encoding="utf-8"))
        found += [f"{block['id']} parameter {parameter['id']}" for parameter in block["parameters"]]
        for side in ("inputs", "outputs"):
            ports = block.get(side, [])
            streams = [port for port in ports if port.get("domain") != "message"]
            found += [f"{block['id']} {side} {port['id']}" for port in ports if port not in streams]
            found += [f"{block['id']} {side} stream {number} {port['dtype']}" for number, port in enumerate(streams)]
    return found


def keys(prefix, value):
    if isinstance(value, dict):
        return {f"{prefix}.{key}" for key in value}.union(*(keys(f"{prefix}.{key}", value[key]) for key in value))
    return set().union(*(keys(prefix, item) for item in value)) if isinstance(value, list | tuple) else set()


def message_keys():
    """Return the keys on each port of a simulated flowgraph."""
    settings = {"radio.fft_size": 64, "radio.cyclic_prefix": 8, "ris.phase_bits": 3, "channel.rician_k_db": 300}
    settings |= {"sweep.service_slots": 4, "target": [{"position_m": [8, 22, 13], "swerling": False}]}
    flowgraph = gr_risisac.Simulation(gr_risisac.scene(settings=settings), 6, track=True)
    senders = {"schedule": flowgraph.sequencer, "beams": flowgraph.sequencer, "commands": flowgraph.controller}
    senders |= {"truth": flowgraph.channel, "sweeps": flowgraph.combiner, "angles": flowgraph.estimator}
    senders |= {"link": flowgraph.selectors[0], "positions": flowgraph.output}
    stores = {port: blocks.message_debug() for port in senders}
    for port, sender in senders.items():
        flowgraph.msg_connect(sender, port, stores[port], "store")
    flowgraph.run()
    found = set()
    for port, store in stores.items():
        found |= keys(port, [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())])
    return sorted(found)


def command_flags():
    """Return each command's options, and its arguments by position."""
    found = []
    for name, command in typer.main.get_command(cli._application()).commands.items():
        options = [parameter for parameter in command.params if parameter.param_type_name == "option"]
        found += [f"{name} {flag}" for option in options for flag in option.opts]
        found += [f"{name} argument {number}" for number in range(len(command.params) - len(options))]
    return found


if __name__ == "__main__":
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in python_names().items())
    rest = json.dumps({"blocks": companion_blocks(), "messages": message_keys(), "commands": command_flags()}, indent=1)
    print(f'{{\n "python": {{\n{lines}\n }},{rest[1:]}')
