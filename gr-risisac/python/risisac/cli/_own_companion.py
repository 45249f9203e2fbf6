"""Makes the blocks usable in the user's own `gnuradio-companion`, which runs outside this environment."""

import sys
import sysconfig
from pathlib import Path

from risisac.cli import _registration, _shipped
from risisac.cli._pythons import ask
from risisac.errors import InputError, RunError

IMPORT_BLOCKS = "from gnuradio import risisac"

# The folder differs between releases, and making the newer one would hide the user's other blocks.
_USER_FOLDER = """from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(Config(version=gr.version(), prefs=gr.prefs()).hier_block_lib_dir)"""

# Unlike a .pth file, this changes nothing for a program that does not import the blocks.
_LINK = '''\
"""Leads to gr-risisac in its own environment. Written by `risisac install-blocks --link`; `--undo` removes it."""

import importlib
import os
import sys

import gnuradio

FOLDERS = {folders!a}
PARENT = os.path.join(FOLDERS[0], "gnuradio")

if not os.path.isdir(os.path.join(PARENT, "risisac")):
    raise ImportError(f"gr-risisac is no longer in {{FOLDERS[0]}}; run 'risisac install-blocks --link' again")
sys.path[1:1] = FOLDERS
gnuradio.__path__.insert(0, PARENT)
del sys.modules[__name__]
importlib.import_module(__name__)
'''


def register(python: str, overwrite: bool) -> Path:
    """Copy the block definitions to the user folder of the Companion that runs on `python`, and return their folder."""
    answer = ask(_USER_FOLDER, python)
    if not answer.ok:
        raise RunError(f"{python} cannot load GNU Radio Companion ({answer.cause}); 'risisac doctor' names the fix")
    folder = Path(answer.value).absolute() / "risisac"
    if folder.is_symlink():
        raise InputError(f"{folder}: is a symbolic link, which Companion does not follow; move it away")
    files = {folder / name: data for name, data in _shipped.block_definitions().items()}
    _registration.install(files, overwrite)
    _registration.remove(
        [path for path in _registration.read_record().files if path.suffix == ".yml" and path not in files]
    )
    return folder


def link(python: str, overwrite: bool) -> Path:
    """Let `python` import the blocks from this environment, by one module in the user's site folder, and return it."""
    version = ask("print(sys.version_info[:2])", python).value
    if version != str(sys.version_info[:2]):
        raise RunError(
            f"Companion's Python, {python}, is another version than this one, so they cannot share packages; "
            f"install gr-risisac in an environment made with '{python} -m venv --system-site-packages'"
        )
    site = ask("import site; assert site.ENABLE_USER_SITE; print(site.getusersitepackages())", python)
    if not site.ok:
        raise RunError(f"{python} does not read the user's site folder (is PYTHONNOUSERSITE set?); use 'risisac grc'")
    folders = [str(_shipped.source_folder()), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    module = Path(site.value) / "gnuradio" / "risisac.py"
    _registration.install({module: _LINK.format(folders=list(dict.fromkeys(folders))).encode()}, overwrite)
    answer = ask(IMPORT_BLOCKS, python)
    if not answer.ok:
        _registration.remove([module])
        raise RunError(f"{python} cannot import the blocks through a link ({answer.cause}); use 'risisac grc'")
    return module


def is_linked() -> bool:
    """Tell whether `link` has been used, perhaps from another environment."""
    return any(path.suffix == ".py" for path in _registration.read_record().files)
