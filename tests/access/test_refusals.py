from gateway.access.refusals import ANONYMOUS, Allowance, Refusal, Refusals, source_of
from gateway.fleet.actors import GATEWAY
from gateway.fleet.audit import AuditFilter, read_audit
from gateway.fleet.events import Event


def test_allowance_comes_back_one_at_a_time_and_never_past_its_burst():
    now = 1000.1
    allowance = Allowance(60, lambda: now)
    assert [allowance.take("a", 2) for _ in range(4)] == [0, 0, 60, 60]
    assert allowance.take("b", 2) == 0
    now += 70
    assert [allowance.take("a", 2) for _ in range(2)] == [0, 50]
    now += 10**6
    assert [allowance.take("a", 2) for _ in range(3)] == [0, 0, 60]


def test_addresses_of_one_ipv6_network_are_one_source():
    assert source_of("2001:db8::1") == source_of("2001:db8::2") != source_of("2001:db8:0:1::1")
    assert source_of("::ffff:192.0.2.1") == source_of("192.0.2.1") == "192.0.2.1"


async def test_order_that_failed_on_a_unit_is_not_audited_as_done(plant):
    for kind in ("unit.stop", "unit.stop_failed"):
        await plant.fleet.events.write(Event(kind, "was told to stop", actor=GATEWAY))
    entries = await read_audit(plant.fleet.store, AuditFilter(action="unit."), 10)
    assert [entry["outcome"] for entry in entries] == ["failed", "done"]


async def test_flood_from_many_addresses_is_counted_whole_and_hides_no_known_actor(plant):
    refusals = Refusals(plant.fleet)
    for number in range(12_000):
        refusals.note(Refusal(ANONYMOUS, f"2001:db8:{number:x}::1", "request.list_units", "GET /", 401, ""))
    refusals.note(Refusal("ana", "192.0.2.1", "request.add_unit", "POST /\ud800", 403, "x" * 10_000))
    await refusals.summarise()
    await plant.fleet.store.flush()

    summary, known, *listed = await read_audit(plant.fleet.store, AuditFilter(outcome="refused"), 20_000)
    assert 1000 <= len(listed) < 1010
    assert summary["detail"].startswith(f"429: {12_000 - len(listed)} more requests")
    assert (known["actor"], known["target"]) == ("ana", r"POST /\ud800")
    assert max(len(summary["detail"]), len(known["detail"])) < 600
