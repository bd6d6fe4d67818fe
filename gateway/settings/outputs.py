"""Settings for MQTT, Sparkplug B and Prometheus."""

from gateway.settings.section import Secret, Section


class Mqtt(Section):
    url: Secret | None = None


class Sparkplug(Section):
    enabled: bool = False


class Metrics(Section):
    open: bool = False
