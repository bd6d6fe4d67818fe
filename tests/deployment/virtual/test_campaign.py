"""The virtual campaign at the size that CI can afford, and proof that it can fail."""

import pytest

from tests.deployment.virtual.campaign import run_seeds

FAULTS = ("kills", "reboots", "outages", "clock steps", "freezes", "people", "power cuts", "lost frames")


def test_a_seed_replays_exactly():
    first, again = run_seeds([7, 8]), run_seeds([7, 8])

    assert first == again and first[0]["deployments"] == 40 and first[1] == []


@pytest.mark.lengthy
@pytest.mark.timeout(600)
def test_three_thousand_deployments_start_nothing_by_surprise_and_leave_no_untrue_record():
    counts, failed = run_seeds(range(1, 151))

    assert failed == [], "see one with: python -m tests.deployment.virtual --replay SEED"
    assert counts["deployments"] == 3000
    assert all(counts[name] > 100 for name in (*FAULTS, "deployed", "rolled_back", "stranded"))


@pytest.mark.lengthy
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("guard", "wrong"),
    [("rule-10", "machines started after a person's stop"), ("clock-guard", "machines started too late")],
)
def test_the_campaign_fails_without(guard, wrong):
    counts, failed = run_seeds(range(1, 151), guard, until=wrong)

    assert counts[wrong] and run_seeds(failed[-1:])[1] == []
