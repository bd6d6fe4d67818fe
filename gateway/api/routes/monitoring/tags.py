"""Polled tags and their history."""

from typing import Annotated

from fastapi import Query, Response

from gateway.api.auth import Operator, Viewer
from gateway.api.histories import ALSO_CSV, Format, Moment, csv_download, period
from gateway.api.replies import Id, Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality
from gateway.monitoring.rules import SCAN_TIME, StoredRule, TagRule
from gateway.monitoring.samples import SampleDocument
from gateway.monitoring.tags import ValueDocument
from gateway.names import Text

router = routes("tags")


class SetRule(StoredRule):
    warning: str  # if some of its units cannot read the tag


@router.get("/tags", response_model=list[StoredRule])
async def list_tag_rules(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    unit: Annotated[str | None, Query(description="Only the rules that apply to this unit.")] = None,
) -> Response:
    """List the rules that choose tags, the widest first."""
    rules = gateway.monitoring.tags.rules
    found = rules.of(gateway.fleet.units.get(unit, actor)) if unit else rules.visible(actor)
    return page.of(found, StoredRule.model_dump)


@router.post("/tags", response_model=SetRule, status_code=201)
async def set_tag_rule(gateway: Gateway, actor: Operator, rule: TagRule) -> Response:
    """Poll a tag on a target's units. This replaces the rule of the same target and name."""
    stored, warning = await gateway.monitoring.tags.put(rule, actor)
    return reply({**stored.model_dump(), "warning": warning}, 201)


@router.delete("/tags", status_code=204)
async def remove_tag_rule_by_name(gateway: Gateway, actor: Operator, target: Text, name: Text) -> None:
    """Remove the rule of this target and tag. Recorded values stay."""
    actor.require_whole_fleet("a tag rule")
    rules = gateway.monitoring.tags.rules
    await rules.remove(rules.find(target, name).id, actor)


@router.delete("/tags/{id}", status_code=204)
async def remove_tag_rule(gateway: Gateway, actor: Operator, id: Id) -> None:
    """Remove a rule by its id. Recorded values stay."""
    await gateway.monitoring.tags.rules.remove(id, actor)


@router.get("/units/{name}/values", response_model=list[ValueDocument])
async def list_values(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """List a unit's tags as they were last polled, each with its read time and quality."""
    return reply(await gateway.monitoring.tags.values(gateway.fleet.units.get(name, actor), actor))


def _latest(unit: Unit, tag: str) -> SampleDocument | None:
    """Scan time is stored coarsely, and its chart should still reach the present."""
    if tag.casefold() == SCAN_TIME and unit.read_at and unit.reading and unit.reading.scan_time is not None:
        return {"time": unit.read_at, "value": unit.reading.scan_time, "quality": Quality.GOOD}
    return None


@router.get("/units/{name}/history", response_model=list[SampleDocument], responses=ALSO_CSV)
async def show_history(
    gateway: Gateway,
    actor: Viewer,
    name: str,
    tag: Annotated[Text, Query(description="A recorded tag, or scan_time (in seconds).")],
    since: Moment | None = None,
    until: Moment | None = None,
    points: Annotated[int, Query(ge=1, le=10_000, description="More samples are merged.")] = 1000,
    format: Format = "json",
) -> Response:
    """List a tag's samples, oldest first, by default of the last day. Each holds until the next."""
    unit, samples = gateway.fleet.units.get(name, actor), gateway.monitoring.samples
    first, last = period(since, until, gateway.fleet.clock.now())
    if format == "csv":
        pages = samples.pages(unit, tag, first, last)
        return await csv_download(f"{unit.name}-history.csv", ("time", "value", "quality"), pages)
    latest = _latest(unit, tag)
    found = await samples.between(unit, tag, first, last, points)
    after = found[-1]["time"] if found else first
    return reply([*found, latest] if latest and after < latest["time"] <= last else found)
