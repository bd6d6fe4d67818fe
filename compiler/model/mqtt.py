"""The settings of the unit's own MQTT client.

Its texts are templates: `${NAME}` stands for a parameter, `${unit}` for the unit's name and `$$` for a `$`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from compiler.model.addresses import Address
from compiler.model.diagnostics import Diagnostic, Place

UNIT = "unit"
CERTIFICATES = ("ca_certificate", "client_certificate", "client_key")
CREDENTIALS = ("password", *CERTIFICATES, "license")

_FIELD = re.compile(r"\$\$|\$\{([A-Za-z_][\w-]*)\}", re.ASCII)
# As elsewhere in project.toml. A topic such as $aws/things has a slash, and stays as it is.
WHOLE_PARAMETER = re.compile(r"\$([A-Za-z_][\w-]*)", re.ASCII)


def literal(text: str) -> str:
    """The template that gives this very text."""
    is_plain = "$$" not in text and "${" not in text and not WHOLE_PARAMETER.fullmatch(text)
    return text if is_plain else text.replace("$", "$$")


def fields_in(template: str) -> list[str]:
    return [match[1] for match in _FIELD.finditer(template) if match[1]]


def filled(template: str, values: Mapping[str, str]) -> str:
    """Still a template: fields without a value stay."""
    return _FIELD.sub(lambda m: values[m[1]].replace("$", "$$") if m[1] in values else m[0], template)


def text_of(template: str) -> str:
    """Of a template whose fields are all filled."""
    return template.replace("$$", "$")


@dataclass(frozen=True, slots=True)
class Credential:
    """A password, certificate, key or licence. A text project has only the name of a `secret`.

    The vendor's project has a password's `value`, and for the others a `path` on its author's PC.
    That is never opened, but counts in the checksum.
    """

    secret: str = ""
    value: str = field(default="", repr=False)
    path: str = ""


@dataclass(frozen=True, slots=True)
class Topic:
    name: str
    values: tuple[tuple[str, Address], ...] = ()  # each key of the message, and its cell
    qos: int = 0
    retain: bool = False  # only where it is published
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class MqttClient:
    """Logic names a topic by its position, counted from 1. An empty text or a 0 means none."""

    host: str = ""
    port: int = 1883
    client_id: str = ""
    user: str = ""
    clean_session: bool = True
    keep_alive_s: int = 60
    password: Credential = Credential()
    ca_certificate: Credential = Credential()
    client_certificate: Credential = Credential()
    client_key: Credential = Credential()
    license: Credential = Credential()
    publish: tuple[Topic, ...] = ()
    subscribe: tuple[Topic, ...] = ()
    place: Place | None = field(default=None, compare=False)
    # Found in reading it. They count only if no file of the vendor's tool takes the client's place.
    errors: tuple[Diagnostic, ...] = field(default=(), compare=False)

    @property
    def credentials(self) -> dict[str, Credential]:
        return {name: getattr(self, name) for name in CREDENTIALS}

    @property
    def topics(self) -> tuple[Topic, ...]:
        return self.publish + self.subscribe

    @property
    def fields(self) -> list[str]:
        """The names that its templates still wait for."""
        texts = [self.host, self.client_id, self.user, *(topic.name for topic in self.topics)]
        texts += (credential.secret for credential in self.credentials.values())
        return list(dict.fromkeys(name for text in texts for name in fields_in(text)))

    def with_credentials(self, change: Callable[[str, Credential], Credential]) -> "MqttClient":
        password, authority, certificate, key, licence = (change(*item) for item in self.credentials.items())
        return replace(
            self,
            password=password,
            ca_certificate=authority,
            client_certificate=certificate,
            client_key=key,
            license=licence,
        )

    def filled(self, values: Mapping[str, str]) -> "MqttClient":
        return replace(
            self.with_credentials(lambda _, old: replace(old, secret=filled(old.secret, values))),
            host=filled(self.host, values),
            client_id=filled(self.client_id, values),
            user=filled(self.user, values),
            publish=tuple(replace(topic, name=filled(topic.name, values)) for topic in self.publish),
            subscribe=tuple(replace(topic, name=filled(topic.name, values)) for topic in self.subscribe),
        )
