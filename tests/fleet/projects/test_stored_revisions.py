"""A revision that an earlier release accepted, and that this one would refuse."""

import pytest
from sqlmodel import select

from compiler.readers.source import pack_source
from gateway.errors import Invalid
from gateway.store.files import put_file
from gateway.store.tables.projects import RevisionRow
from tests.plant import states
from tests.programs import small

# It is read whole, and only a check objects: a rung writes to an input.
FAILS_A_CHECK = small(logic="Idle = F2:000;\n")


async def as_stored_long_ago(plant, source):
    def swap(session):
        session.exec(select(RevisionRow)).one().source = put_file(session, pack_source(source))

    await plant.fleet.store.write(swap)
    await plant.start()


async def test_baseline_that_fails_todays_checks_can_be_restored_and_replaced(plant):
    (sim,) = await plant.running("press")
    await plant.push(FAILS_A_CHECK, status=422)
    await as_stored_long_ago(plant, FAILS_A_CHECK)
    await plant.unit_with("press", state="in_sync")

    assert (await plant.fleet.projects.project(1)).find_tag("Total").retentive
    restored = await plant.settled(await plant.post("/units/press/restore", {"soak": 0}))
    assert restored["state"] == "succeeded"
    await plant.push(small(2))
    assert states(await plant.roll_out()) == {"press": "deployed"} and sim.read("W4:000") == 2


async def test_source_that_cannot_be_read_says_so_and_can_still_be_pulled(plant):
    await plant.push(small())
    await as_stored_long_ago(plant, unreadable := small(logic="Sum = = ;\n"))

    with pytest.raises(Invalid, match="this release cannot read small@1: its source has 1 error"):
        await plant.fleet.projects.project(1)
    assert (await plant.http.get("/projects/small/revisions/1/source")).content == pack_source(unreadable)
