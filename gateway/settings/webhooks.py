"""Settings for one webhook."""

from gateway.settings.section import Secret, Section


class Webhook(Section):
    url: Secret
    secret: Secret
