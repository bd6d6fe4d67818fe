"""Settings for one webhook. No message here repeats a value, as the URL is often the secret."""

import base64
from urllib.parse import urlsplit

from pydantic import FilePath, SecretStr, field_validator

from gateway.durations import Seconds
from gateway.names import Name
from gateway.settings.notifications import Filters, Kinds
from gateway.settings.section import Interval, Secret

ENDS_OR_NEEDS_A_PERSON = (
    *("rollout.succeeded", "rollout.halted", "rollout.cancelled"),
    *("rollout.paused", "rollout.awaiting_approval", "deployment.stranded", "schedule.held"),
)
_BASE64_MARK = "whsec_"


def signing_key(secret: SecretStr) -> bytes:
    """As Standard Webhooks has it, `whsec_` marks a key in base64. Any other text is its own key."""
    text = secret.get_secret_value()
    if not text.startswith(_BASE64_MARK):
        return text.encode()
    digits = text.removeprefix(_BASE64_MARK).rstrip("=")
    try:
        return base64.b64decode(digits + "=" * (-len(digits) % 4), validate=True)
    except ValueError:
        raise ValueError(f"what follows {_BASE64_MARK} is not base64") from None


class Webhook(Filters):
    url: Secret
    secret: Secret
    name: Name | None = None  # for the log; with one, a new URL keeps what is still to be sent
    events: Kinds = ENDS_OR_NEEDS_A_PERSON
    timeout: Interval = 10.0
    retry_interval: Interval = 5.0  # the first pause, which doubles
    retry_for: Seconds = 3 * 86400.0  # a weekend
    ca_file: FilePath | None = None
    proxy: Secret | None = None

    @field_validator("url", "proxy")
    @classmethod
    def _is_http(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None:
            return None
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
        except ValueError:
            sound = False
        if not sound or " " in text or not text.isprintable():
            raise ValueError("it is not a URL like https://host/path")
        return url

    @field_validator("secret")
    @classmethod
    def _gives_a_key(cls, secret: SecretStr) -> SecretStr:
        if not signing_key(secret):
            raise ValueError("it is empty. Make one with `echo whsec_$(openssl rand -base64 32)`")
        return secret
