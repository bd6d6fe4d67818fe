"""Messages to people, against an SMTP server on loopback."""

import asyncio
from datetime import timedelta
from email import message_from_bytes, policy

import pytest
from aiosmtpd.smtp import SMTP

from gateway.clock import Clock
from gateway.devices.protocols import Fault, Severity
from gateway.errors import Invalid
from gateway.fleet.events import About, Event
from gateway.settings import load_settings
from tests.notifications.test_webhooks import Receiver, log
from tests.postgres import database_url, postgres
from tests.support import free_port, until

__all__ = ["database_url", "log", "postgres"]

FIRE = Fault("fire", Severity.FAULT, "it burns", "Put it out.")
DUST = Fault("dust", Severity.WARNING, "it is dusty", "Wipe it.")


class MovedClock(Clock):
    ahead = timedelta()

    def now(self):
        return super().now() + self.ahead


class Mail:
    def __init__(self):
        self.answer, self.tries, self.taken = "250 OK", 0, []

    async def handle_DATA(self, _server, _session, envelope):
        self.tries += 1
        if self.answer == "250 OK":
            self.taken.append(
                (envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default))
            )
        return self.answer

    def url(self, who):
        return f"mailto://127.0.0.1:{self.port}?from=gateway@example.com&to={who}@example.com"

    def route(self, who, **more):
        return {"name": who, "urls": [self.url(who)], "group_wait": 0, "retry_interval": 0.01, **more}

    def to(self, who):
        return [message for receivers, message in self.taken if receivers == [f"{who}@example.com"]]

    def subjects(self, who):
        return [message["subject"] for message in self.to(who)]


@pytest.fixture
async def mail():
    mail = Mail()
    server = await asyncio.get_running_loop().create_server(lambda: SMTP(mail, hostname="mail"), "127.0.0.1")
    mail.port = server.sockets[0].getsockname()[1]
    async with server:
        yield mail


async def start(plant, *routes, **settings):
    plant.clock = MovedClock()
    await plant.start(alarms={"clear_after": 0})
    for area in ("east", "west"):
        await plant.running(area, labels={"area": area})

    async def calm():
        return not await plant.get("/alarms")

    await until(calm)
    await plant.start(notify=list(routes), **settings)
    await until(lambda: plant.services.notifier._senders.by_name)
    return plant.fleet.units.get("east"), plant.fleet.units.get("west")


async def alarm_of(plant, unit, fault):
    unit.set_condition(fault.code, fault)

    async def raised():
        return [one for one in await plant.get("/alarms", unit=unit.name) if one["code"] == fault.code]

    return (await until(raised))[0]["id"]


async def later(plant, **time):
    plant.clock.ahead += timedelta(**time)
    await plant.services.notifier.reminders.remind()
    return [
        (one.kind, one.unit)
        for one in await plant.events()
        if one.kind in ("alarm.escalated", "alarm.unsilenced")
    ]


async def test_routes_choose_by_kind_severity_target_and_code_and_escalate_once(mail, idle_plant):
    plant = idle_plant
    east, west = await start(
        plant,
        mail.route("faults", severity="fault", events=["alarm.raised", "alarm.cleared"]),
        mail.route("east", targets=["area=east"], escalate_after="15m", escalate_to=mail.url("boss")),
        mail.route("dust", codes=["du*"]),
    )
    await alarm_of(plant, west, FIRE)
    await until(lambda: mail.to("faults"))
    west.set_condition("fire", None)
    dusty = await alarm_of(plant, east, DUST)
    await until(lambda: len(mail.taken) == 4)
    assert mail.subjects("faults") == ["[default] west: it burns", "[default] west: cleared: it burns"]
    assert mail.subjects("east") == mail.subjects("dust") == ["[default] east: it is dusty"]
    assert f"xmgw alarm acknowledge {dusty}" in mail.to("east")[0].get_body(("plain",)).get_content()

    await alarm_of(plant, west, DUST)
    await plant.post(f"/alarms/{await alarm_of(plant, east, FIRE)}/acknowledge")
    assert await later(plant, minutes=14) == []
    assert await later(plant, minutes=1) == await later(plant, hours=1) == [("alarm.escalated", "east")]
    await until(lambda: mail.to("boss"))
    assert mail.subjects("boss") == ["[default] east: not acknowledged within 15m: it is dusty"]


async def test_burst_is_one_message_that_survives_a_mail_outage_and_a_restart(mail, idle_plant):
    plant, mail.answer = idle_plant, "451 try later"
    await plant.start(notify=[mail.route("shift", group_wait=0.05)])
    await until(lambda: plant.services.notifier._senders.by_name)

    def fail(session):
        for number in range(200):
            about, data = About(100 + number, f"pump-{number}", "default"), {"code": "offline"}
            event = Event("alarm.raised", "offline: <b>\r\nBcc: @here", Severity.FAULT, about, data=data)
            plant.fleet.events.record(session, event)

    async def told():
        return [one.message for one in await plant.events() if one.kind == "notification.failed"]

    await plant.fleet.store.write(fail)
    assert "try later" in (await until(told))[0]
    assert "try later" in (await plant.get("/notifications/routes"))[0]["trouble"]
    await plant.stop()
    await plant.start(notify=[mail.route("night", group_wait=0.05) | {"name": "shift"}])
    mail.answer = "250 OK"

    (message,) = await until(lambda: mail.to("night"))
    assert message["subject"] == "[default] 200 units: offline (alarm.raised)"
    body = message.get_content()
    assert all(f"pump-{number}" in body for number in range(200))
    assert message.get_content_type() == "text/plain" and "@here" not in body and not message["bcc"]


async def test_silence_holds_back_messages_and_calls_but_not_the_record(mail, idle_plant, database_url):
    idle_plant.settings["database_url"] = database_url
    plant, hook = idle_plant, await Receiver().listen(idle_plant.stack)
    east, west = await start(
        plant,
        mail.route("shift", escalate_after="15m", escalate_to=[mail.url("boss")]),
        mail.route("everything", obey_silences=False),
        webhooks=[hook.hook(events=["alarm.raised"], severity="fault")],
    )
    added = await plant.cli("silence", "add", "area=east", "--for", "2h", "--note", "new switch")
    assert "admin" in added.stdout and "new switch" in added.stdout
    await plant.post("/silences", {"target": "west", "code": "dust", "duration": "9h"})
    await alarm_of(plant, east, FIRE)
    await alarm_of(plant, west, DUST)
    loud = await alarm_of(plant, west, FIRE)
    await until(lambda: mail.to("shift") and hook.taken and mail.to("everything"))
    assert mail.subjects("shift") == ["[default] west: it burns"]
    assert (
        "east: it burns" in mail.subjects("everything")[0]
        or "2 units: fire" in mail.subjects("everything")[0]
    )
    assert [one["data"]["unit"] for one in hook.taken] == ["west"]

    await plant.post("/silences", {"alarm": loud, "duration": "9h"})
    assert await later(plant, hours=1) == []
    assert await later(plant, hours=1) == await later(plant, minutes=14) == [("alarm.unsilenced", "east")]
    await until(lambda: len(mail.to("shift")) == len(hook.taken) == 2)
    assert mail.subjects("shift")[1] == "[default] east: still open after its silence: it burns"
    assert (await later(plant, minutes=1))[1:] == [("alarm.escalated", "east")]

    assert [one["id"] for one in await plant.get("/silences")] == [3, 2]
    await plant.call("DELETE", "/silences/3")
    await plant.call("DELETE", "/silences/3", 409)
    assert (await later(plant))[2:] == [("alarm.escalated", "west")]
    for wrong, status in (
        ({"target": "east"}, 422),
        ({"target": "east", "duration": "400d"}, 422),
        ({"target": "east", "until": "2001-01-01T00:00:00Z"}, 422),
        ({"alarm": 99, "duration": 60}, 404),
    ):
        await plant.post("/silences", wrong, status)

    token = await plant.post("/tokens", {"name": "eastern", "role": "operator", "selector": "area=east"})
    eastern = plant.client(token["token"])
    assert (await eastern.post("/silences", json={"target": "all", "duration": 60})).json()["units"] == 1
    assert plant.services.monitoring.alarms.silences.covering(west.id, plant.clock.now(), "fire") is None
    assert (await eastern.delete("/silences/2")).status_code == 404
    assert (await eastern.post("/silences", json={"alarm": loud, "duration": 60})).status_code == 404


async def test_notify_test_says_what_came_of_each_receiver_and_shows_no_secret(mail, idle_plant, log):
    closed = f"mailto://bot:hunter2@127.0.0.1:{free_port()}?from=a@example.com&to=b@example.com"
    chat = await Receiver().listen(idle_plant.stack)
    chat.status = 403
    route = mail.route(
        "shift", escalate_after=60, escalate_to=[closed, f"json://127.0.0.1:{chat.port}/hunter2"]
    )
    plant = await idle_plant.start(notify=[route])

    tried = await plant.cli("notify", "test")

    assert tried.returncode == 1
    _, good, refused, forbidden = tried.stdout.splitlines()
    assert "delivered" in good and "Connection refused" in refused and "403" in forbidden
    assert mail.subjects("shift") == ["[default] A test of the route shift"]
    assert "hunter2" not in tried.stdout + log.getvalue() + str(await plant.get("/notifications/routes"))
    await plant.post("/notifications/routes/none/test", status=404)


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        ('urls = ["smtp://u:private@host"]', "urls.0: Apprise cannot use this URL"),
        ('urls = ["json://host"]\nescalate_to = ["json://host/private"]', "needs escalate_after"),
        ('urls = ["json://host"]\ntargets = ["a,b"]', "is not a target"),
        ('urls = ["json://host"]\ntargets = "line=1"', "this is a list"),
        ('urls = "json://host"\n[[notify]]\nname = "a"\nurls = "json://host"', "two routes are named a"),
    ],
)
def test_wrong_route_is_refused_without_repeating_its_url(tmp_path, lines, why):
    (tmp_path / "gateway.toml").write_text(f'[[notify]]\nname = "a"\n{lines}\n')
    with pytest.raises(Invalid, match=why) as raised:
        load_settings(tmp_path / "gateway.toml")
    assert "private" not in str(raised.value)
