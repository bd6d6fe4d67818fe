"""Webhooks, against a receiver on loopback."""

import asyncio
import base64
import hmac
import json
import logging
import ssl
from datetime import UTC, datetime
from io import StringIO

import pytest
import standardwebhooks
import structlog
import trustme
from pydantic import SecretStr
from sqlmodel import select

from gateway.clock import Clock
from gateway.errors import Invalid
from gateway.fleet.events import About, Event
from gateway.logs import configure_logs
from gateway.notifications.webhook_calls import Undelivered, call, retry_after, signature
from gateway.settings import load_settings
from gateway.settings.webhooks import Webhook, signing_key
from gateway.store.tables.events import CursorRow, EventRow
from tests.support import free_port, until


class Receiver:
    """Answers each call with `status`, or not at all if that is None."""

    def __init__(self):
        self.status, self.calls, self.taken = 204, [], []
        self.headers = ""

    async def listen(self, stack, tls=None):
        server = await stack.enter_async_context(
            await asyncio.start_server(self._answer, "127.0.0.1", ssl=tls)
        )
        self.port = server.sockets[0].getsockname()[1]
        return self

    def hook(self, scheme="http", **more):
        url = f"{scheme}://bot:url-password@127.0.0.1:{self.port}/url-path?key=url-query"
        return {"url": url, "secret": "signing-secret", "retry_interval": 0.01, **more}

    async def _answer(self, reader, writer):
        try:
            _, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
            body = await reader.readexactly(int(headers["content-length"]))
            self.calls.append((headers, body))
            if self.status == 204:
                self.taken.append(json.loads(body))
            if self.status:
                writer.write(
                    f"HTTP/1.1 {self.status} url-path\r\n{self.headers}Content-Length: 0\r\n\r\n".encode()
                )
            await reader.read()
        except (asyncio.IncompleteReadError, OSError):
            pass  # the gateway stopped in the middle of a call
        finally:
            writer.close()

    def kinds(self):
        return [one["type"] for one in self.taken]


@pytest.fixture
def log():
    root, stream = logging.getLogger(), StringIO()
    handlers, level, config = root.handlers[:], root.level, structlog.get_config()
    configure_logs("trace", stream=stream)
    yield stream
    root.handlers = handlers
    root.setLevel(level)
    structlog.configure(**config)


async def reload(plant, *hooks):
    """As SIGHUP does. Returns once the new webhooks follow the events."""
    cursors = select(CursorRow.name).where(CursorRow.name.startswith("webhook:"))
    plant.fleet.settings = plant.fleet.settings.model_copy(
        update={"webhooks": [Webhook(**one) for one in hooks]}
    )
    plant.fleet.signals.settings.send()
    await until(
        lambda: plant.fleet.store.read(lambda session: len(session.exec(cursors).all()) == len(hooks))
    )


def test_signature_is_what_the_standardwebhooks_package_makes():
    key = signing_key(SecretStr("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"))
    signed = signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


async def test_calls_are_signed_retried_in_order_and_survive_a_restart_with_no_secret_logged(idle_plant, log):
    receiver = await Receiver().listen(idle_plant.stack)
    plant = await idle_plant.start(webhooks=[receiver.hook()])
    await plant.running("a")
    await until(lambda: receiver.taken)
    (headers, body), (message,) = receiver.calls[0], receiver.taken
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert base64.b64decode(headers["webhook-signature"][3:]) == hmac.digest(
        b"signing-secret", signed, "sha256"
    )
    assert (message["text"], message["data"]["data"]) == ("rollout 1 succeeded", {"counts": {"deployed": 1}})

    receiver.status = 503
    waiting = await plant.start_rollout(approval="start")
    await plant.post(f"/rollouts/{waiting['id']}/cancel")
    await until(lambda: len(receiver.calls) >= 4)
    assert len({headers["webhook-id"] for headers, _ in receiver.calls[1:]}) == 1
    await plant.stop()
    receiver.status = 204
    await plant.start()

    await until(lambda: "rollout.cancelled" in receiver.kinds())
    assert receiver.kinds() == ["rollout.succeeded", "rollout.awaiting_approval", "rollout.cancelled"]
    assert log.getvalue().count("it answered 503") == 1
    assert not [word for word in ("url-", "signing-secret") if word in log.getvalue()]


async def test_each_webhook_chooses_its_kinds_and_a_broken_one_holds_up_no_other(plant):
    alarms, usual, refusing, silent = [await Receiver().listen(plant.stack) for _ in range(4)]
    refusing.status, silent.status, record = 400, None, plant.fleet.events.write
    await plant.register(await plant.simulate("a"), enabled=False)
    await record(Event("alarm.raised", "before there was a webhook"))
    await reload(
        plant,
        alarms.hook(events=["alarm.*"]),
        usual.hook(),
        refusing.hook(name="refusing", events=["alarm.raised", "webhook.*"]),
        silent.hook(name="silent", timeout=0.2, retry_for=0),
    )

    await record(Event("alarm.raised", "of another site", unit=About(2, "b", "north")))
    for kind in ("alarm.raised", "deployment.stranded", "unit.mode", "alarm.cleared"):
        await record(Event(kind, "<!channel>", unit=About(1, "a", "default")))

    async def given_up():
        failed = sorted(one.message for one in await plant.events() if one.kind == "webhook.failed")
        return failed if len(failed) >= 2 else None

    ids = {one.kind: one.id for one in await plant.events()}
    assert await until(given_up) == [
        f"webhook refusing never took event {ids['alarm.raised']} (alarm.raised): it answered 400",
        f"webhook silent never took event {ids['deployment.stranded']} (deployment.stranded): "
        "no answer within 0.2s",
    ]
    await until(lambda: len(alarms.taken) == 2 and usual.taken)
    assert (alarms.kinds(), usual.kinds()) == (["alarm.raised", "alarm.cleared"], ["deployment.stranded"])
    assert (alarms.taken[0]["text"], alarms.taken[0]["data"]["message"]) == (
        "a: &lt;!channel&gt;",
        "<!channel>",
    )
    await reload(plant, usual.hook())


async def test_call_trusts_only_the_given_authority_and_names_why_it_failed(idle_plant, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    receiver, proxy = (
        await Receiver().listen(idle_plant.stack, tls),
        await Receiver().listen(idle_plant.stack),
    )
    now, closed = datetime.now(UTC), f"http://127.0.0.1:{free_port()}/"
    event = EventRow(id=1, time=now, site="default", kind="rollout.halted", severity="warning", message="")

    with pytest.raises(Undelivered, match="CERTIFICATE_VERIFY_FAILED"):
        await call(Webhook(**receiver.hook("https")), event, now)
    with pytest.raises(Undelivered, match="Connection refused"):
        await call(Webhook(url=closed, secret="s"), event, now)
    await call(Webhook(**receiver.hook("https", ca_file=tmp_path / "ca.pem")), event, now)
    await call(Webhook(url=closed, secret="s", proxy=f"http://127.0.0.1:{proxy.port}"), event, now)

    assert receiver.kinds() == proxy.kinds() == ["rollout.halted"]


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        ('url = "ftp://host/private"\nsecret = "s"', "url: it is not a URL"),
        ('url = "https://host:private/"\nsecret = "s"', "url: it is not a URL"),
        ('url = "https://host/private"\nsecret = ""', "secret: it is empty"),
        ('url = "https://host/"\nsecret = "whsec_private!"', "secret: what follows whsec_ is not base64"),
        ('url = "https://host/private"\nsecret = "s"\nevents = ["alarm"]', "events: write kinds of event"),
    ],
)
def test_wrong_setting_is_refused_without_repeating_it(tmp_path, lines, why):
    (tmp_path / "gateway.toml").write_text(f"[[webhooks]]\n{lines}\n")
    with pytest.raises(Invalid, match=why) as raised:
        load_settings(tmp_path / "gateway.toml")
    assert "private" not in str(raised.value)


async def test_retry_after_is_obeyed_and_410_ends_the_calls_until_a_test_passes(idle_plant):
    class Hurried(Clock):
        async def sleep(self, seconds):
            if seconds == 777:
                receiver.status = 410
            await super().sleep(0 if seconds == 777 else seconds)

    async def record(kind):
        await plant.fleet.events.write(Event(kind, ""))
        last = await plant.fleet.events.last_id()
        await until(
            lambda: any(
                one._position >= last for one in plant.services.notifier._webhooks._senders.by_name.values()
            )
        )

    secret = "whsec_" + base64.b64encode(bytes(range(32))).decode()
    receiver, idle_plant.clock = await Receiver().listen(idle_plant.stack), Hurried()
    receiver.status, receiver.headers = 429, "Retry-After: 777\r\n"
    plant = await idle_plant.start(webhooks=[receiver.hook(name="ops", secret=secret)])
    await until(lambda: plant.services.notifier._webhooks._senders.by_name)
    await record("rollout.halted")
    assert len(receiver.calls) == 2 and "webhook.disabled" in [one.kind for one in await plant.events()]

    receiver.status = 204
    await plant.start()
    await record("rollout.paused")
    assert len(receiver.calls) == 2 and "410" in (await plant.get("/notifications/routes"))[0]["trouble"]

    assert (await plant.post("/notifications/routes/ops/test"))[0]["delivered"]
    await record("rollout.succeeded")
    assert receiver.kinds() == ["webhook.test", "rollout.succeeded"]
    headers, body = receiver.calls[-1]
    assert standardwebhooks.Webhook(secret).verify(body, headers)["type"] == "rollout.succeeded"


async def test_event_just_after_a_passed_test_is_sent_though_the_sender_had_read_the_old_mark(idle_plant):
    receiver = await Receiver().listen(idle_plant.stack)
    receiver.status = 410
    plant = await idle_plant.start(webhooks=[receiver.hook(name="ops")])
    (sender,) = (await until(lambda: plant.services.notifier._webhooks._senders.by_name)).values()
    await plant.fleet.events.write(Event("rollout.halted", ""))
    await until(lambda: "410" in sender.trouble)
    store, has_read, revived = plant.fleet.store, asyncio.Event(), asyncio.Event()
    read = store.read

    async def slow_with_the_mark(work):
        if isinstance(found := await read(work), CursorRow):
            has_read.set()
            await revived.wait()
        return found

    store.read, receiver.status = slow_with_the_mark, 204
    sender.wake.set()
    await has_read.wait()
    await plant.post("/notifications/routes/ops/test")
    await plant.fleet.events.write(Event("rollout.succeeded", ""))
    revived.set()

    await until(lambda: "rollout.succeeded" in receiver.kinds())


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("Fri, 01 May 2026 00:01:30 GMT", 90),
        ("9" * 400, 86400),
        ("-1", 0),
        ("soon", 0),
        ("", 0),
    ],
)
def test_retry_after_is_seconds_or_a_date(header, seconds):
    assert retry_after(header, datetime(2026, 5, 1, tzinfo=UTC)) == seconds
