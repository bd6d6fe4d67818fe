"""Wheels made without a network, from what is installed beside the tests."""

import struct
import sys
import tomllib
import zipfile
from importlib.metadata import distribution
from importlib.util import MAGIC_NUMBER, cache_from_source
from pathlib import Path

from packaging.requirements import Requirement

import gateway.cli.commands.admin.serve  # noqa: F401  so that all it needs is in sys.modules
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
_MADE_BY_PIP = ("RECORD", "INSTALLER", "REQUESTED", "WHEEL", "direct_url.json")


def _with_bytecode(files):
    """Compiling what the gateway imports would take longer than installing it."""
    imported = {getattr(module, "__file__", None) for module in list(sys.modules.values())}
    compiled = {}
    for name, source in files.items():
        if str(source) in imported and (cached := Path(cache_from_source(source))).exists():
            code, facts = cached.read_bytes(), source.stat()
            if code[:16] == MAGIC_NUMBER + struct.pack("<3I", 0, int(facts.st_mtime), facts.st_size):
                # Marked as valid whatever the source's time, which installing changes (PEP 552).
                compiled[cache_from_source(name)] = MAGIC_NUMBER + struct.pack("<IQ", 1, 0) + code[16:]
    return files | compiled


def _write(folder, name, version, files):
    """`files` holds bytes or paths, by their names in the wheel."""
    stem = f"{name.lower().replace('-', '_').replace('.', '_')}-{version}"
    info = next(path.partition("/")[0] for path in files if path.endswith(".dist-info/METADATA"))
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for path, content in files.items():
            wheel.writestr(path, content if isinstance(content, bytes) else content.read_bytes())
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")


def write_dependencies(folder, requirements):
    waiting, seen, written = list(map(Requirement, requirements)), set(), set()
    while waiting:
        wanted = waiting.pop()
        package = distribution(wanted.name)
        for extra in {"", *wanted.extras} - {extra for name, extra in seen if name == package.name}:
            seen.add((package.name, extra))
            needs = map(Requirement, package.requires or ())
            waiting += [one for one in needs if not one.marker or one.marker.evaluate({"extra": extra})]
        if package.name not in written:
            written.add(package.name)
            files = {
                str(file): file.locate()
                for file in package.files
                if file.parts[0] != ".." and file.suffix != ".pyc" and file.name not in _MADE_BY_PIP
            }
            _write(folder, package.name, package.version, _with_bytecode(files))


def write_gateway(folder, version, files, requirements=()):
    for former in folder.glob("xm_gateway-*"):
        former.unlink()
    lines = ["Metadata-Version: 2.1", "Name: xm-gateway", f"Version: {version}", "Provides-Extra: postgres"]
    lines += [f"Requires-Dist: {requirement}" for requirement in requirements]
    info = f"xm_gateway-{version}.dist-info"
    described = {
        f"{info}/METADATA": "\n".join(lines).encode(),
        f"{info}/entry_points.txt": f"[console_scripts]\nxmgw = {PROJECT['scripts']['xmgw']}\n".encode(),
    }
    _write(folder, "xm-gateway", version, files | described)


def write_this_release(folder):
    requirements = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["postgres"]
    write_dependencies(folder, requirements)
    paths = (path for package in ("gateway", "compiler") for path in (ROOT / package).rglob("*"))
    files = {str(path.relative_to(ROOT)): path for path in paths if path.is_file() and path.suffix != ".pyc"}
    write_gateway(folder, PROJECT["version"], _with_bytecode(files), requirements)
