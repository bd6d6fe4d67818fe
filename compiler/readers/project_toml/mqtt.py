"""[mqtt], [[mqtt.publish]] and [[mqtt.subscribe]]: the unit's own MQTT client."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from compiler.model.addresses import Address
from compiler.model.mqtt import UNIT, WHOLE_PARAMETER, Credential, MqttClient, Topic, fields_in
from compiler.model.project import Project, Setting
from compiler.readers.project_toml.parameters import Parameters
from compiler.readers.project_toml.sections import Section
from compiler.readers.project_toml.tags import address_named


class _Reader:
    def __init__(self, project: Project, table: Section, parameters: Parameters) -> None:
        self._named = partial(address_named, project)
        self._table = table
        self._parameters = parameters

    def template(self, section: Section, key: str, old: str) -> str:
        text = section.get(key, old)
        if whole := WHOLE_PARAMETER.fullmatch(text):
            text = f"${{{whole[1]}}}"
        for name in fields_in(text):
            if name != UNIT or name in self._parameters:
                self._parameters.use(name, section, key, Setting.MQTT)
        return text

    def credential(self, key: str, old: Credential) -> Credential:
        if (given := self._table.raw(key)) is None:
            return old
        if not isinstance(given, dict) or not {"secret"} <= set(map(str.lower, given)) <= {"secret", "path"}:
            message = (
                f'mqtt.{key}: this must stay out of Git. Write {key} = {{ secret = "NAME" }}, '
                "and set NAME under [secrets] in the gateway's settings"
            )
            # Without the line's text, which may be the secret itself.
            self._table.report.error("bad-setting", message, replace(self._table.place(key), text=""))
            return old
        entry = self._table.table(key)
        return Credential(self.template(entry, "secret", ""), path=entry.get("path", old.path))

    def topics(self, key: str, present: tuple[Topic, ...]) -> tuple[Topic, ...]:
        topics = list(present)
        for entry in self._table.tables(key):
            index = entry.get("number", 0) - 1
            if not 0 <= index < len(present):
                if "number" in entry:
                    entry.error("number", f"the vendor's files have {len(present)} of these topics")
                entry.require("topic")
                index = len(topics)
                topics.append(Topic(""))
            topics[index] = self._topic(topics[index], entry, published=key == "publish")
        return tuple(topics)

    def _topic(self, old: Topic, entry: Section, *, published: bool) -> Topic:
        return Topic(
            self.template(entry, "topic", old.name),
            tuple(self._values(entry)) or old.values,
            entry.get("qos", old.qos),
            published and entry.get("retain", old.retain),
            entry.place(),
        )

    def _values(self, entry: Section) -> Iterator[tuple[str, Address]]:
        """Not read as a Section: the keys of a message keep their case."""
        values: dict[str, object] = entry.get("values", {})
        for key, name in values.items():
            try:
                if not isinstance(name, str):
                    raise ValueError("this must be a tag or an address, in quotes")
                yield key, self._named(name)
            except ValueError as error:
                entry.error("values", f"{key}: {error}")


def with_mqtt(project: Project, table: Section, parameters: Parameters) -> Project:
    if not table.data:
        return project
    old = project.mqtt_client or MqttClient()
    read = _Reader(project, table, parameters)
    client = replace(
        old.with_credentials(read.credential),
        host=read.template(table, "host", old.host),
        port=table.get("port", old.port),
        client_id=read.template(table, "client_id", old.client_id),
        user=read.template(table, "user", old.user),
        clean_session=table.get("clean_session", old.clean_session),
        keep_alive_s=table.get("keep_alive_s", old.keep_alive_s),
        publish=read.topics("publish", old.publish),
        subscribe=read.topics("subscribe", old.subscribe),
        place=table.place(),
    )
    return replace(project, mqtt_client=client, mqtt_configured=project.mqtt_configured or bool(client.host))
