"""Gateways that share one PostgreSQL and one broker."""

from tests.metrics.scraping import figure, scrape
from tests.plant import Plant
from tests.support import until


async def test_each_gateway_tells_of_its_own_site_and_a_standby_carries_on(broker, postgres, tmp_path):
    shared = {"database_url": postgres.new_database(), "mqtt": {"url": broker.url}}
    async with (
        broker.subscriber() as heard,
        Plant(tmp_path / "first") as first,
        Plant(tmp_path / "standby") as standby,
        Plant(tmp_path / "south") as south,
    ):
        await first.start(site="north", **shared)
        await until(lambda: heard.on("xmgw/north/status"))
        await standby.start(site="north", **shared)
        await south.start(site="south", **shared)
        await first.running("press", "pump")
        await heard.document("xmgw/north/rollouts/1", state="succeeded")
        assert await figure(first, "xmgw_rollouts", 1, state="succeeded")
        assert await figure(south, "xmgw_rollouts", 0, state="succeeded")
        idle = await scrape(standby)
        assert idle.value("xmgw_site_held") == 0 and not idle.names("press")

        await south.call("PATCH", "/units/pump", json={"site": "south"})
        await heard.document("xmgw/south/units/pump/state", online=True)
        await until(lambda: heard.on("xmgw/north/units/pump/state")[-1] == b"")

        await until(lambda: figure(first, "xmgw_mqtt_outbox_events", 0))
        await first.stop()
        await south.call("DELETE", "/units/press")
        await heard.document("xmgw/north/events", kind="unit.removed")
        await until(lambda: heard.on("xmgw/north/units/press/state")[-1] == b"")

        assert heard.on("xmgw/north/status") == [b"online", b"offline", b"online"]
        assert not heard.on("xmgw/south/rollouts/#")
        for site in ("north", "south"):
            assert {event["site"] for event in heard.documents(f"xmgw/{site}/events")} == {site}
        kept = {"xmgw/north/status", "xmgw/south/status", "xmgw/south/units/pump/state"}
        assert set(await broker.retained()) == kept
