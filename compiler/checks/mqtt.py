"""Checks on the unit's own MQTT client."""

from compiler.codes.mqtt import cells_in
from compiler.model.addresses import SLOT_AREAS, Address
from compiler.model.diagnostics import Place, Report
from compiler.model.instructions import BY_NAME
from compiler.model.mqtt import MqttClient, Topic
from compiler.model.project import Project
from compiler.model.rows import Literal

_LARGEST_NUMBER = 65535


def _check_line(what: str, text: str, place: Place | None, report: Report) -> None:
    if not text.isprintable():  # a line break would shift every later value of the file
        report.error("bad-mqtt", f"{what} holds a line break or a control character; remove it", place)


def _check_topic(topic: Topic, published: bool, project: Project, report: Report) -> None:
    def refuse(message: str) -> None:
        report.error("bad-mqtt", f"the topic {topic.name!r} {message}", topic.place)

    _check_line("a topic", topic.name, topic.place, report)
    if not topic.name:
        refuse("is empty; give it a name")
    if published and set(topic.name) & set("+#"):
        report.warning(
            "bad-mqtt", f"a broker refuses + and # in a published topic: {topic.name}", topic.place
        )
    if topic.qos not in (0, 1, 2):
        refuse(f"has the QoS {topic.qos}; use 0, 1 or 2")
    if len(topic.values) > (most := project.model.spec.topic_values):
        refuse(f"has {len(topic.values)} values, and an {project.model} takes {most}; split it")
    for key, address in topic.values:
        if '"' in key or not key.isprintable():
            refuse(f"has the key {key!r}; a key cannot hold a quote or a line break")
        if address.area in (*SLOT_AREAS, "D10"):
            refuse(f"names {address}, the unit's own working memory; use a tag's address")


def _check_rows(client: MqttClient, project: Project, report: Report, vendor: bool) -> None:
    sides = {BY_NAME["PUBLISH"].opcode: "publish", BY_NAME["SUBSCRIBE"].opcode: "subscribe"}
    for row in project.rows:
        if row.opcode in sides and row.inputs and isinstance(number := row.inputs[0], Literal):
            count = len(getattr(client, sides[row.opcode]))
            if not 1 <= number.word <= count:
                message = f"there is no topic {number.word} to {sides[row.opcode]}; there are {count}"
                # After a topic was deleted, the vendor's tool itself leaves such a number.
                (report.warning if vendor else report.error)("bad-mqtt", message, row.place)


def check_mqtt(project: Project, report: Report, *, vendor: bool) -> set[Address]:
    """Gives the addresses that the topics use."""
    if (client := project.mqtt_client) is None:
        return cells_in(project.mqtt or b"")
    place = client.place
    if not client.host and (project.uses_mqtt or client.topics or not vendor):
        report.warning("bad-mqtt", "the unit's MQTT client has no broker; give mqtt.host", place)
    texts = {"host": client.host, "client_id": client.client_id, "user": client.user}
    for name, text in (texts | {"password": client.password.value}).items():
        _check_line(f"mqtt.{name}", text, place, report)
    for name, number in (("port", client.port), ("keep_alive_s", client.keep_alive_s)):
        if not 0 <= number <= _LARGEST_NUMBER:
            report.error(
                "out-of-range", f"mqtt.{name} is {number}; it must be at most {_LARGEST_NUMBER}", place
            )
    for name, credential in client.credentials.items():
        if credential.path and not credential.secret:
            message = (
                f"the project has only the path of its {name}, {credential.path}. Put the vendor tool's "
                f'MQTT_CNF.txt beside it, or write {name} = {{ secret = "NAME" }} in [mqtt] of project.toml'
            )
            report.error("mqtt-file-missing", message, place)
    for published, topics in ((True, client.publish), (False, client.subscribe)):
        for topic in topics:
            _check_topic(topic, published, project, report)
    _check_rows(client, project, report, vendor)
    return {address for topic in client.topics for _, address in topic.values}
