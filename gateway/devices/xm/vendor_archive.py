"""The project.zip that the vendor's tool expects to find on a unit."""

import re

from compiler.codes.image import MQTT, Image, build_image
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network
from compiler.model.settings import NO_NETWORK
from compiler.readers.kinds import files_by_role, only
from compiler.readers.roles import Role
from compiler.readers.source import Source, pack_source, source_from_upload
from compiler.readers.text import decode_text
from gateway.errors import Conflict

MEMBER = "project.xmprj"
_TOGGLE = "MCodeChangeCRC"
_ETHERNET = re.compile(
    r"""(<Device\s[^<>]*type\s*=\s*["']Ethernet["'][^<>]*>)(.*?)(?=</Device>)""", re.DOTALL
)
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>\n?")


def archive_for(source: Source, image: Image) -> bytes | None:
    """The source's .xmprj as that archive, for the unit that holds this image. None if it has none.

    It gets the unit's network values, or the next download from it would give the unit another's address.
    Raises Conflict unless it then builds to the image.
    """
    try:
        if (text := _project_text(source)) is None:
            return None
        text = _ETHERNET.sub(lambda found: found[1] + _with_network(found[2], image.network), text, 1)
        project = load({MEMBER: _encoded(text), MQTT: image.mqtt}).project
        built = build_image(project, dialect=image.dialect, binary=image.binary)
    except CompileError as error:
        raise Conflict(f"the .xmprj does not build by itself: {error.diagnostics[0].message}") from None
    if built.content_digest != image.content_digest:
        raise Conflict("the .xmprj alone builds another program, as other files of the source override it")
    toggle = project.toggle ^ ((built.checksum or 0) ^ (image.checksum or 0)) & 1
    head, end, tail = text.rpartition("</XMProject>")
    # 0 and 1 suit the element whether the tool reads it as a number or as a truth value.
    return pack_source({MEMBER: _encoded(_with_element(head, _TOGGLE, str(toggle)) + end + tail)})


def _project_text(source: Source) -> str | None:
    files = files_by_role(source)
    if not files[Role.XMPRJ] and (archive := only(files[Role.ARCHIVE])):
        source = source_from_upload(archive, source[archive])
        files = files_by_role(source)
    name = only(files[Role.XMPRJ])
    return decode_text(source[name], name) if name else None


def _with_network(device: str, network: Network) -> str:
    # The tool would apply a pending change of address at its next download.
    for prefix, values in (("Ethernet", network), ("Change", NO_NETWORK)):
        for name, value in (
            ("IPAddress", values.address),
            ("SubNet", values.mask),
            ("GetWay", values.router),
        ):
            if prefix == "Ethernet" or f"<{prefix}{name}" in device:
                device = _with_element(device, prefix + name, value)
    return _with_element(device, "UseDHCPServer", str(network.dhcp).lower())


def _with_element(content: str, name: str, value: str) -> str:
    """By text, so that all else stays as the vendor's tool wrote it."""
    element = f"<{name}>{value}</{name}>"
    replaced, count = re.subn(rf"<{name}(\s[^<>]*)?(/>|>[^<]*</{name}\s*>)", element, content)
    return replaced if count else content + element


def _encoded(text: str) -> bytes:
    whole = '\ufeff<?xml version="1.0" encoding="utf-16"?>\n' + _DECLARATION.sub("", text)
    return whole.replace("\n", "\r\n").encode("utf-16-le")
