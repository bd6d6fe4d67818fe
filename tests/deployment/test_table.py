"""The rules that the table must keep, whatever rows are added."""

import pytest

from gateway.deployment.record import Stage
from gateway.deployment.table import TABLE, Action, Shows

TOUCHED = [stage for stage in Stage if stage not in (Stage.PREFLIGHT, Stage.COMMIT)]
AFTER_A_LOOK = (
    Shows.RUNNING,
    Shows.STOPPED,
    Shows.STOPPED_SINCE,
    Shows.OVERDUE,
    Shows.OTHER_PROGRAM,
    Shows.MISSING,
)


@pytest.mark.parametrize("stage", TOUCHED)
def test_every_step_has_an_answer_to_its_own_end_and_to_all_that_recovery_can_find(stage):
    assert [
        shows
        for shows in (Shows.DONE, Shows.FAILED, Shows.SILENT, *AFTER_A_LOOK)
        if (stage, shows) not in TABLE
    ] == []


def test_a_transfer_that_nobody_saw_end_is_never_verified():
    for (stage, shows), action in TABLE.items():
        if stage in (Stage.TRANSFER, Stage.ROLLBACK_TRANSFER) and action is Action.VERIFY:
            assert shows is Shows.DONE


def test_another_program_is_never_overwritten():
    actions = {action for (_, shows), action in TABLE.items() if shows is Shows.OTHER_PROGRAM}

    assert actions == {Action.END_REPLACED, Action.STRAND}


def test_only_a_soak_that_ended_well_commits():
    commits = [key for key, action in TABLE.items() if action is Action.COMMIT]

    assert commits == [(Stage.SOAK, Shows.DONE), (Stage.WRITE_SOAK, Shows.DONE)]
