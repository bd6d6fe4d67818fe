"""MQTT_CNF.txt, the settings of the unit's own MQTT client: a marker line, then its value or 0."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from compiler.codes.stream import xor_of
from compiler.model.addresses import Address, DataType, address_at
from compiler.model.diagnostics import Report
from compiler.model.mqtt import CERTIFICATES, UNIT, Credential, MqttClient, Topic, text_of
from compiler.model.project import Project

_MARKERS = range(8611, 8624)
_FILE_MARKERS = (8615, 8616, 8617, 8622)  # their values are the texts of files
_UNUSED_VALUES = {b"0", *(b"%d" % marker for marker in _MARKERS)}
# These are not the codes of MCode.
_TYPE_CODES = {DataType.DINT: 13, DataType.UDINT: 14, DataType.STRING: DataType.REAL.code}

# Marker 8620 has two values.
UNUSED = b"".join(b"%d\r\n" % marker + b"0\r\n" * (2 if marker == 8620 else 1) for marker in _MARKERS)


def is_configured(data: bytes) -> bool:
    return not _UNUSED_VALUES.issuperset(data.split())


def cells_in(data: bytes) -> set[Address]:
    """Those that a file's topics name."""
    cells = set()
    for number in re.findall(rb'"=(\d{9}),\d+\r?$', data, re.MULTILINE):
        with suppress(ValueError):
            cells.add(address_at(int(number)))
    return cells


def _secret_named(name: str, secrets: Mapping[str, str]) -> str | None:
    def plain(text: str) -> str:
        return re.sub(r"\W", "_", text).lower()  # all that the name of an environment variable can hold

    if name in secrets:
        return secrets[name]
    alike = [key for key in secrets if plain(key) == plain(name)]
    return secrets[alike[0]] if len(alike) == 1 else None


def for_unit(client: MqttClient, unit: str, secrets: Mapping[str, str]) -> MqttClient:
    """With the unit's name and the secrets' values. CompileError where one is lacking."""
    report = Report()
    if UNIT in client.fields and not unit:
        message = "the MQTT settings hold ${unit}, the unit's name; give it with --unit"
        report.error("missing-parameter", message, client.place)
        report.raise_errors()

    def supplied(setting: str, credential: Credential) -> Credential:
        if not credential.secret:
            return credential
        name = text_of(credential.secret)
        value = _secret_named(name, secrets) or ""
        if not value:
            message = f"mqtt.{setting} names the secret {name}, which is not set; add it under [secrets]"
            report.error("missing-secret", f"{message} in the gateway's settings", client.place)
        elif setting == "password" and not value.isprintable():
            report.error("missing-secret", f"the secret {name} is a password, so it must be one line")
        return replace(credential, value=value)

    client = client.filled({UNIT: unit}).with_credentials(supplied)
    report.raise_errors()
    return client


def _topic_lines(topics: tuple[Topic, ...], types: Mapping[Address, int], retain: bool) -> Iterator[object]:
    yield len(topics)
    for number, topic in enumerate(topics, 1):
        yield from (number, text_of(topic.name), "{")
        yield from (f'"{key}"={address.memory},{types[address]}' for key, address in topic.values)
        yield from ("}", topic.qos)
        if retain:
            yield int(topic.retain)


def _sections(client: MqttClient, project: Project) -> dict[int, bytes]:
    channels = {c.address: c.type for module in project.settings.modules for c in module.channels}
    types = {}
    for _, address in (value for topic in client.topics for value in topic.values):
        kind = channels.get(address) or project.tag_at(address).type
        types[address] = _TYPE_CODES.get(kind, kind.code)
    values: list[Sequence[object]] = [
        [text_of(client.host)],
        [client.port],
        [text_of(client.user)],
        [client.password.value],
        *([client.credentials[name].value] for name in CERTIFICATES),
        [int(client.clean_session)],
        [client.keep_alive_s],
        [*_topic_lines(client.publish, types, retain=True)] if client.publish else [0, 0],
        [*_topic_lines(client.subscribe, types, retain=False)],
        [client.license.value],
        [text_of(client.client_id)],
    ]
    return {
        marker: "".join(f"{line or 0}\r\n" for line in (marker, *lines)).encode(errors="replace")
        for marker, lines in zip(_MARKERS, values, strict=True)
    }


def mqtt_bytes(client: MqttClient, project: Project) -> bytes:
    """Of a client that `for_unit` gave. The project gives the values' types."""
    return b"".join(_sections(client, project).values())


def agrees(data: bytes, client: MqttClient, project: Project) -> bool:
    """Whether a file has these settings. Certificates do not count: the vendor's project lacks their text."""
    sections = _sections(client, project)
    return all(section in data for marker, section in sections.items() if marker not in _FILE_MARKERS)


def _character_sum(text: object) -> int:
    return sum(memoryview(str(text).encode("utf-16", errors="replace")).cast("H")[1:])  # as .NET counts


def checksum_term(client: MqttClient) -> int:
    """The term Q of the program checksum."""
    texts: list[object] = [*map(text_of, (client.host, client.user, client.client_id)), client.password.value]
    texts += (client.port, int(client.clean_session), client.keep_alive_s or "")
    texts += (client.credentials[name].path for name in CERTIFICATES)
    texts += (int(topic.retain) for topic in client.publish)
    numbers = [*range(1, len(client.publish) + 1), *range(1, len(client.subscribe) + 1)]
    for topic in client.topics:
        texts += (text_of(topic.name), topic.qos, *(key for key, _ in topic.values))
        numbers += (address.memory for _, address in topic.values)
    return xor_of(map(_character_sum, texts)) ^ xor_of(numbers)
