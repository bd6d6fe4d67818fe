"""A project file's broker form and topics."""

from collections.abc import Iterator

from compiler.model.addresses import Address
from compiler.model.diagnostics import Report
from compiler.model.mqtt import Credential, MqttClient, Topic, literal
from compiler.model.project import Project
from compiler.readers.xmprj.devices import MQTT_DEVICES, devices
from compiler.readers.xmprj.document import Element
from compiler.readers.xmprj.tags import system_tag_addresses


def _as_typed(element: Element, name: str) -> str:
    """Not trimmed: a space in a password counts."""
    child = element.first(name)
    return child.text if child and child.text.strip() else ""


class _Topics:
    def __init__(self, root: Element, project: Project, report: Report) -> None:
        self._root = root
        self._project = project
        self._report = report
        self._system = system_tag_addresses(root)

    def read(self, kind: str, key: str, values: str) -> Iterator[Topic]:
        report = self._report
        found = sorted(devices(self._root, kind), key=lambda device: device.number(key, report))
        for device in found:
            requests = (request for holder in device.all(values) for request in holder.children)
            yield Topic(
                literal(_as_typed(device, "topic")),
                tuple(value for request in requests for value in self._value(request)),
                device.number("qos", report),
                device.flag("retainflag"),
                device.place,
            )

    def _value(self, request: Element) -> Iterator[tuple[str, Address]]:
        name = request.value("Tag")
        if tag := self._project.find_tag(self._system.get(name, name)):
            yield _as_typed(request, "req"), tag.address
        else:
            message = f"an MQTT value names the tag {name!r}, which does not exist; choose one again"
            self._report.error("unknown-tag", message, request.place)


def read_client(root: Element, project: Project) -> MqttClient | None:
    report = Report()
    if (first := next(devices(root, *MQTT_DEVICES), None)) is None:
        return None
    form = next(devices(root, "MQTTForm"), None) or Element("", {}, first.place)
    topics = _Topics(root, project, report)
    return MqttClient(
        host=literal(_as_typed(form, "hostname")),
        port=form.number("port", report),
        client_id=literal(_as_typed(form, "clientId")),
        user=literal(_as_typed(form, "username")),
        clean_session=form.flag("cleanSession"),
        keep_alive_s=form.number("keepAlive", report),
        password=Credential(value=_as_typed(form, "password")),
        ca_certificate=Credential(path=_as_typed(form, "ca3certificate")),
        client_certificate=Credential(path=_as_typed(form, "clientCertificate")),
        client_key=Credential(path=_as_typed(form, "clientKey")),
        license=Credential(path=_as_typed(form, "license")),
        publish=tuple(topics.read("Publish", "keyvalue", "PubRequest")),
        subscribe=tuple(topics.read("Subscribe", "key", "SubRequest")),
        place=form.place,
        errors=report.errors,
    )
