"""The site's Python reference: a page for each package, made from the docstrings of every public name.

A name is public if it is in the `__all__` of a module whose path has no leading underscore. The lists come from
importing the modules, since packages build theirs lazily. Griffe reads signatures and docstrings from the source.
"""

import html
import importlib
import inspect
import pkgutil
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import griffe

SOURCE = Path(__file__).resolve().parents[1] / "gr-risisac" / "python"
PACKAGES = ("risisac", "gnuradio.risisac")
INTRODUCTION = """# Python reference

These pages are made from the docstrings, and list every name that [stays stable](blocks.md#what-stays-stable).
[From Python](blocks.md#from-python) has two short programs to start from.

| Package | Holds |
| --- | --- |
"""


def public_modules(package: ModuleType) -> Iterator[ModuleType]:
    yield package
    for entry in pkgutil.iter_modules(getattr(package, "__path__", ())):
        if not entry.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{package.__name__}.{entry.name}"))


def public_names() -> list[str]:
    """Return every public name with its module, once for each module that exports it."""
    modules = [module for package in PACKAGES for module in public_modules(importlib.import_module(package))]
    return [f"{module.__name__}.{name}" for module in modules for name in getattr(module, "__all__", ())]


def page_of(path: str) -> str:
    """Return the package on whose page a public name stands."""
    parts = path.split(".")[:-1][:2]
    return ".".join(parts) if SOURCE.joinpath(*parts).is_dir() else parts[0]


def _value(path: str) -> object:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def _definition(source: griffe.ModulesCollection, paths: list[str]) -> griffe.Object:
    """Find where the object that has these public names is defined."""
    value = _value(paths[0])
    for path in (*paths, f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"):
        try:
            found = source.get_member(path)
            found = found.final_target if found.is_alias else found
        except (KeyError, griffe.AliasResolutionError):
            continue
        if not found.is_module:
            return found
    if callable(value):
        raise LookupError(f"{paths[0]}: its definition was not found")
    # Griffe passes over constants that are assigned together, as in `LOW, HIGH = 1, 9`.
    module, _, name = max(paths, key=len).rpartition(".")
    return griffe.Attribute(name, value=repr(value), parent=source.get_member(module))


def _text(text: str) -> str:
    """Escape what Markdown would take for markup, outside code."""
    pieces = text.split("`")
    pieces[::2] = [html.escape(piece, quote=False).replace("*", r"\*").replace("[", r"\[") for piece in pieces[::2]]
    return "`".join(pieces)


def _docstring(thing: griffe.Object) -> Iterator[str]:
    """Yield a docstring's paragraphs. Those under a heading such as `Args:` become a list."""
    for paragraph in (thing.docstring.value if thing.docstring else "").split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading in ("Args:", "Attributes:", "Returns:", "Raises:", "Yields:"):
            yield f"**{heading[:-1]}**"
            entries = textwrap.dedent(body).replace("\n ", " ").splitlines()
            if heading in ("Returns:", "Yields:"):
                yield _text(" ".join(entries))
            else:
                split = [entry.partition(": ") for entry in entries]
                yield "\n".join(f"- `{a}`: {_text(b)}" if b else f"- {_text(a)}" for a, _, b in split)
        elif paragraph.startswith("    "):
            yield f"```text\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield _text(paragraph)


def _signature(name: str, function: griffe.Function, returns: bool = True) -> str:
    listed, kinds = [], griffe.ParameterKind
    for parameter in function.parameters:
        stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}.get(parameter.kind, "")
        if parameter.kind is kinds.keyword_only and not any(entry.startswith("*") for entry in listed):
            listed.append("*")
        annotation = f": {parameter.annotation}" if parameter.annotation else ""
        default = f" = {parameter.default}" if parameter.default is not None and not stars else ""
        if parameter.name not in ("self", "cls"):
            listed.append(stars + parameter.name + annotation + default)
    end = f") -> {function.returns}" if returns and function.returns else ")"
    line = f"{name}({', '.join(listed)}{end}"
    return line if len(line) <= 90 else f"{name}(\n" + "".join(f"    {entry},\n" for entry in listed) + end


def _declaration(thing: griffe.Object) -> str:
    if thing.is_function:
        return _signature(thing.name, thing)
    if thing.is_class:
        made = thing.members.get("__init__")
        bases = ", ".join(map(str, thing.bases))
        plain = f"class {thing.name}({bases})" if bases else f"class {thing.name}"
        return _signature(f"class {thing.name}", made, returns=False) if made else plain
    declared = thing.name + (f": {thing.annotation}" if thing.annotation else "")
    stated = thing.value is not None and not (thing.parent.is_class and thing.labels == {"instance-attribute"})
    return textwrap.shorten(f"{declared} = {thing.value}" if stated else declared, 160, placeholder=" ...")


def _entry(thing: griffe.Object, paths: list[str]) -> Iterator[str]:
    if not (thing.docstring or thing.is_attribute):
        raise LookupError(f"{paths[0]} is public, and has no docstring")
    yield f"## {thing.name} {{#{paths[0]}}}"
    modules = [f'<span id="{path}"></span>' * (path != paths[0]) + f"`{path.rpartition('.')[0]}`" for path in paths]
    yield f"Import it from {' or '.join(modules)}."
    yield f"```python\n{_declaration(thing)}\n```"
    yield from _docstring(thing)
    if thing.is_class:
        made = thing.members.get("__init__")
        members = {**thing.inherited_members, **thing.members}
        for name, member in members.items():
            in_signature = made and name in made.parameters and not member.docstring
            if not name.startswith("_") and name != "model_config" and not in_signature:
                yield f"- `{' '.join(_declaration(member).split()).replace('( ', '(').replace(', )', ')')}`"
                yield from (textwrap.indent(paragraph, "    ") for paragraph in _docstring(member) if paragraph)


def reference_pages() -> dict[str, str]:
    """Return the Markdown of each page by its file's name, the list of packages first."""
    loader = griffe.GriffeLoader(search_paths=[SOURCE], allow_inspection=False)
    for package in PACKAGES:
        loader.load(package)
    exported = defaultdict(list)
    for path in public_names():
        exported[path.rpartition(".")[2], id(_value(path))].append(path)
    entries, elsewhere = defaultdict(list), defaultdict(dict)
    for (name, _), paths in sorted(exported.items(), key=lambda item: item[0][0].lower()):
        thing = _definition(loader.modules_collection, paths)
        home = page_of(thing.path)
        paths.sort(key=len)
        entries[home] += _entry(thing, paths)
        for package in {page_of(path) for path in paths} - {home}:
            elsewhere[package][name] = f"[`{name}`]({home}.md#{paths[0]})"
    pages = {"reference.md": INTRODUCTION}
    for package in sorted({*entries, *elsewhere}):
        summary = _text(inspect.getdoc(importlib.import_module(package)) or "")
        first = " ".join(summary.partition("\n\n")[0].split())
        pages["reference.md"] += f"| [`{package}`](reference/{package}.md) | {first} |\n"
        others = [f"It also exports {', '.join(elsewhere[package].values())}."] if elsewhere[package] else []
        pages[f"reference/{package}.md"] = "\n\n".join([f"# {package}", summary, *others, *entries[package]]) + "\n"
    return pages
