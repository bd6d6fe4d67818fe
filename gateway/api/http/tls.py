"""The gateway's own certificate."""

import re
import ssl
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from gateway.errors import Invalid
from gateway.pinning import trusting_only
from gateway.settings.core import Http

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def _text_of(setting: str, file: Path | None) -> str:
    try:
        return file.read_text("ascii", "replace") if file else ""
    except OSError as error:
        raise Invalid(f"http.{setting}: cannot read {file}: {error.strerror}") from None


def own_certificate(http: Http) -> str:
    """As PEM, without the issuers' certificates or a key that may share its file."""
    if found := _PEM.search(_text_of("tls_certificate", http.tls_certificate)):
        return found[0] + "\n"
    raise Invalid(f"http.tls_certificate: {http.tls_certificate} holds no certificate in PEM form")


def load_certificate(http: Http, context: ssl.SSLContext | None = None) -> ssl.SSLContext:
    """Into a new context, or into one that is in use."""

    def no_password() -> str:  # OpenSSL would wait for one on the terminal
        raise Invalid(f"http.tls_key: {http.tls_key} has a passphrase. Remove it with `openssl pkey`")

    own_certificate(http)
    if "PRIVATE KEY-----" not in _text_of("tls_key", http.tls_key):
        raise Invalid(f"http.tls_key: {http.tls_key} holds no private key in PEM form")
    context = context or ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(str(http.tls_certificate), http.tls_key, no_password)
    except OSError as error:
        cause = str(getattr(error, "reason", None) or "one of them is damaged").lower().replace("_", " ")
        raise Invalid(f"http.tls_key cannot be used with {http.tls_certificate}: {cause}") from None
    return context


def valid_until(http: Http) -> datetime:
    """Found by a handshake in memory, the only way in which `ssl` tells. Raises if it is not valid now."""
    inward, outward = ssl.MemoryBIO(), ssl.MemoryBIO()
    server = load_certificate(http).wrap_bio(inward, outward, server_side=True)
    client = trusting_only(own_certificate(http)).wrap_bio(outward, inward)
    try:
        for side in (client, server, client):
            with suppress(ssl.SSLWantReadError):
                side.do_handshake()
    except ssl.SSLError as error:
        cause = getattr(error, "verify_message", error.reason)
        raise Invalid(f"http.tls_certificate: {http.tls_certificate}: {cause}") from None
    return datetime.fromtimestamp(
        ssl.cert_time_to_seconds(str((client.getpeercert() or {})["notAfter"])), UTC
    )
