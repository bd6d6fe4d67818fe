"""What a deployment does next, from the last step that was written and what the unit shows now.

A deployment reads this table after each step, and recovery reads it after a look at the unit.

1. Only a machine that the gateway holds is told to run, and only once that is written down.
2. `stopped_since` and `overdue` are final: whatever follows, the machine stays stopped.
3. No login proves anything after a transfer that nobody saw end.
4. A program that the gateway did not send is never overwritten.
5. A deployment that writes values never stops, starts or strands a unit: its plan showed none of that.
"""

from enum import StrEnum, auto

from gateway.deployment.record import Stage


class Shows(StrEnum):
    # At the end of a step.
    DONE = auto()
    FAILED = auto()
    UNTOUCHED = auto()  # it failed, and the unit's program is certainly as it was
    SILENT = auto()  # no answer in the time that a restart may take
    ONLINE = auto()  # preflight is done, and there are only values to write
    # In a step, or after an interruption.
    STOPPED_SINCE = auto()  # stopped, after `run` may have been sent
    OVERDUE = auto()  # held for too long to be started without warning, or for an unknown time
    OTHER_PROGRAM = auto()
    # After an interruption.
    RUNNING = auto()
    STOPPED = auto()
    MISSING = auto()  # no answer since, or its stored images are damaged
    CRASH_LOOP = auto()  # interrupted more often than `max_recoveries`


class Action(StrEnum):
    STOP = auto()
    SEND = auto()
    SEND_AGAIN = auto()  # or roll back, if the rollout or its window no longer allows it
    VERIFY = auto()
    RESUME = auto()
    SOAK = auto()
    COMMIT = auto()
    PUT_BACK = auto()
    ROLL_BACK = auto()
    DROP_UNTRIED = auto()  # roll back; with nothing to roll back to, keep the new program, stopped
    END_UNTOUCHED = auto()  # and queue it again, if the trouble was the gateway's
    END_ROLLED_BACK = auto()
    END_REPLACED = auto()
    STRAND = auto()
    WRITE = auto()
    CHECK_WRITE = auto()  # go on if every value has arrived
    WRITE_BACK = auto()
    END_IN_DOUBT = auto()  # its values are unknown until it is read again


_ = Shows
_AS_LEFT = (_.RUNNING, _.STOPPED)
_NO_START = (_.STOPPED_SINCE, _.OVERDUE)
_WENT_WRONG = (_.FAILED, _.SILENT)
_HOPELESS = (_.MISSING, _.CRASH_LOOP)

_ROWS: dict[Stage, dict[tuple[Shows, ...], Action]] = {
    Stage.PREFLIGHT: {
        (_.DONE,): Action.STOP,
        (_.ONLINE,): Action.WRITE,
        (_.UNTOUCHED,): Action.END_UNTOUCHED,
    },
    Stage.STOP: {
        (_.DONE,): Action.SEND,
        (*_WENT_WRONG, *_AS_LEFT): Action.PUT_BACK,
        (*_NO_START, _.MISSING): Action.END_UNTOUCHED,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
    },
    Stage.TRANSFER: {
        (_.DONE,): Action.VERIFY,
        (_.UNTOUCHED,): Action.PUT_BACK,
        _AS_LEFT: Action.SEND_AGAIN,
        (*_WENT_WRONG, *_NO_START): Action.ROLL_BACK,
        (*_HOPELESS, _.OTHER_PROGRAM): Action.STRAND,  # which may also be what a cut transfer left
    },
    Stage.VERIFY: {
        (_.DONE,): Action.RESUME,
        _AS_LEFT: Action.VERIFY,
        _WENT_WRONG: Action.ROLL_BACK,
        _NO_START: Action.DROP_UNTRIED,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        _HOPELESS: Action.STRAND,
    },
    Stage.RESUME: {
        (_.DONE,): Action.SOAK,
        _AS_LEFT: Action.VERIFY,
        (*_WENT_WRONG, _.CRASH_LOOP): Action.ROLL_BACK,
        _NO_START: Action.DROP_UNTRIED,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (_.MISSING,): Action.STRAND,
    },
    Stage.SOAK: {
        (_.DONE,): Action.COMMIT,
        _AS_LEFT: Action.SOAK,
        (*_WENT_WRONG, *_NO_START, _.CRASH_LOOP): Action.ROLL_BACK,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (_.MISSING,): Action.STRAND,
    },
    Stage.PUT_BACK: {
        _AS_LEFT: Action.PUT_BACK,
        (_.DONE, *_WENT_WRONG, *_NO_START, _.MISSING): Action.END_UNTOUCHED,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
    },
    Stage.ROLLBACK_STOP: {
        (_.DONE,): Action.SEND,
        (*_AS_LEFT, *_NO_START): Action.ROLL_BACK,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (*_WENT_WRONG, *_HOPELESS): Action.STRAND,
    },
    Stage.ROLLBACK_TRANSFER: {
        (_.DONE,): Action.VERIFY,
        (*_AS_LEFT, *_NO_START): Action.ROLL_BACK,
        (*_WENT_WRONG, *_HOPELESS, _.UNTOUCHED, _.OTHER_PROGRAM): Action.STRAND,
    },
    Stage.ROLLBACK_VERIFY: {
        (_.DONE,): Action.RESUME,
        (*_AS_LEFT, *_NO_START): Action.VERIFY,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (*_WENT_WRONG, *_HOPELESS): Action.STRAND,
    },
    Stage.ROLLBACK_RESUME: {
        (_.DONE,): Action.END_ROLLED_BACK,
        (*_AS_LEFT, *_NO_START): Action.VERIFY,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (*_WENT_WRONG, _.MISSING): Action.STRAND,
    },
    Stage.WRITE: {
        (_.DONE,): Action.SOAK,
        (_.UNTOUCHED,): Action.END_UNTOUCHED,
        _AS_LEFT: Action.CHECK_WRITE,
        (*_WENT_WRONG, *_NO_START, _.CRASH_LOOP): Action.WRITE_BACK,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (_.MISSING,): Action.END_IN_DOUBT,
    },
    Stage.WRITE_SOAK: {
        (_.DONE,): Action.COMMIT,
        _AS_LEFT: Action.SOAK,
        (*_WENT_WRONG, *_NO_START, _.CRASH_LOOP): Action.WRITE_BACK,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (_.MISSING,): Action.END_IN_DOUBT,
    },
    Stage.ROLLBACK_WRITE: {
        (_.DONE,): Action.END_ROLLED_BACK,
        (*_AS_LEFT, *_NO_START): Action.WRITE_BACK,
        (_.OTHER_PROGRAM,): Action.END_REPLACED,
        (*_WENT_WRONG, *_HOPELESS): Action.END_IN_DOUBT,
    },
}

TABLE: dict[tuple[Stage, Shows], Action] = {
    (stage, shows): action for stage, row in _ROWS.items() for signs, action in row.items() for shows in signs
}


class Failure(Exception):
    """A step did not end as it should. The message goes into the record."""

    shows = Shows.FAILED

    def __init__(self, message: str = "", *, excused: bool = False) -> None:
        super().__init__(message)
        self.excused = excused  # the trouble is the gateway's own


class Lost(Failure):
    """The unit has not answered in the time that a restart may take."""

    shows = Shows.SILENT


class Untouched(Failure):
    """The transfer failed, and the unit's program is certainly as it was."""

    shows = Shows.UNTOUCHED


class StoppedByPerson(Failure):
    shows = Shows.STOPPED_SINCE


class Overdue(Failure):
    shows = Shows.OVERDUE


class Replaced(Failure):
    shows = Shows.OTHER_PROGRAM


class Missing(Failure):
    shows = Shows.MISSING


class CrashLoop(Failure):
    shows = Shows.CRASH_LOOP
