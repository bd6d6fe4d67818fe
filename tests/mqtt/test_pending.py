"""A value that is wanted and not yet sent, as a subscriber and a Sparkplug host see it."""

from tests.mqtt.test_sparkplug import device_with
from tests.parameters.lift import apply, lift, want

STATE = "xmgw/default/units/a/state"


async def test_a_value_is_pending_from_its_edit_until_it_is_sent(gateway, broker):
    async def metrics(count, text):
        wanted = {"Program/Pending Count": count, "Program/Pending": text, "Program/State": "in_sync"}
        await device_with(host, "a", wanted)

    async with broker.subscriber() as heard, broker.subscriber("spBv1.0/#") as host:
        await gateway.start(sparkplug={"enabled": True})
        await gateway.running("a", source=lift())
        await metrics(0, "")

        await want(gateway, "a", start_level="399")
        state = await heard.document(STATE, pending=[{"name": "start_level", "held": 180, "wanted": 399}])
        assert state["program"]["state"] == "in_sync"
        await metrics(1, "start_level 180 -> 399")

        heard.messages.clear()
        await apply(gateway)
        await heard.document(STATE, pending=[], activity=None)
        await metrics(0, "")
