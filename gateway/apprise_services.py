"""E-mail, chat and paging services, through Apprise. It is an extra, so import this only where it is used."""

import logging
import re
from urllib.parse import quote, unquote

from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType

_TYPES = {"info": NotifyType.INFO, "warning": NotifyType.WARNING, "fault": NotifyType.FAILURE}
_WITHIN = 25.0
# Without its pictures, which a reader's program would fetch from the internet.
_ASSET = AppriseAsset(
    app_id="xm-gateway", app_desc="xm-gateway", app_url="", image_url_mask="", image_url_logo=""
)

for _name in ("apprise", "urllib3", "oauthlib", "requests_oauthlib"):  # their lines repeat URLs
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())
logging.getLogger("apprise").setLevel(logging.DEBUG)  # for `send`, which looks there for the cause


def service_of(url: str) -> NotifyBase | None:
    return Apprise.instantiate(url.strip(), asset=_ASSET)


def send(url: str, title: str, body: str, severity: str) -> str:
    """Blocks. Returns why it failed, or nothing."""
    if (service := service_of(url)) is None:
        return "Apprise cannot use its URL"
    (apprise := Apprise(asset=_ASSET)).add(service)
    result = apprise.notify(
        body, title, _TYPES[severity], NotifyFormat.TEXT, timeout=_WITHIN, log_level=logging.DEBUG
    )
    if result:
        return ""
    if result.timeout_count:
        return f"no answer within {_WITHIN:g}s"
    # It gives the system's reason only among its debugging lines, beside others that repeat the request.
    said = [one.message for one in result.logs() if one.level != "DEBUG" or "Exception" in one.message]
    return _without_secrets(" ".join(said), url)[:300] or "the service did not take it"


def _without_secrets(text: str, url: str) -> str:
    """Any part of a service's URL may be its key, even the host's place."""
    parts = re.split(r"[/:@?&=,#]", url.partition("://")[2])
    for part in sorted({*parts, *map(unquote, parts), *map(quote, parts)}, key=len, reverse=True):
        if len(part) > 3 or (part and f":{part}@" in url):
            text = text.replace(part, "***")
    return " ".join(text.split())
