"""What goes wrong for a unit, and when. Everything random comes from one seed."""

import random
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Literal, get_args

from gateway.simulator.xm.frames import SHORT_NAMES, Command

Kind = Literal["power_cut", "reset", "drop", "corrupt", "silence", "watchdog"]

STEPS = (
    *(command.value for command in Command if command not in (Command.ANNOUNCE, Command.CONFIRM)),
    *(
        f"{action}_{file}"
        for file in SHORT_NAMES.values()
        for action in (("open", "block") if file == "archive" else ("announce", "open", "block", "confirm"))
    ),
    *("profile", "begin", "stage", "read_back", "switch", "abort", "modbus", "modbus_write"),
)

# TCP hides a lost segment by sending it again, and Linux waits at least this long first.
_TCP_RETRANSMISSION = 0.2
_LAST_WORDS = 0.01


@dataclass
class Injection:
    """One planned fault. `fired` counts how often it struck, so that a test can tell that it did."""

    kind: Kind
    at: str
    nth: int = 1
    times: int | None = 1
    after: bool = False
    seconds: float = 0.1
    chance: float = 1.0
    seen: int = field(default=0, init=False)
    fired: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise ValueError(f"{self.kind!r} is no fault; the faults are {', '.join(get_args(Kind))}")
        if not any(fnmatchcase(step, self.at) for step in STEPS):
            raise ValueError(f"{self.at!r} names no step; the steps are {', '.join(STEPS)}")
        if not (self.nth >= 1 and 0 <= self.chance <= 1 and self.seconds >= 0):
            raise ValueError("nth counts from 1, chance is from 0 to 1, and seconds is not negative")


class Faults:
    def __init__(self, seed: int = 0) -> None:
        self.loss = 0.0  # the share of packets lost, each way
        self.delay = 0.0  # seconds before each reply
        self.split_replies = False
        self.silent = False  # accepts connections, then neither acts nor answers
        self.injections: list[Injection] = []
        self._seed = seed
        self._random: random.Random | None = None

    def seed(self, seed: int) -> None:
        self._seed, self._random = seed, None

    @property
    def random(self) -> random.Random:
        # Made on first use: its state is larger than the rest of an idle unit.
        self._random = self._random or random.Random(self._seed)
        return self._random

    def inject(
        self,
        kind: Kind,
        at: str,
        *,
        nth: int = 1,
        times: int | None = 1,
        after: bool = False,
        seconds: float = 0.1,
        chance: float = 1.0,
    ) -> Injection:
        """Plan a fault for a step, or a glob of steps: from its `nth` coming, `times` times (None: always).

        It strikes before the step takes effect, or with `after` once it has but before the reply leaves.
        `seconds` is the length of a power cut or a silence; `math.inf` is for good.
        """
        self.injections.append(Injection(kind, at, nth, times, after, seconds, chance))
        return self.injections[-1]

    def clear(self) -> None:
        self.loss = self.delay = 0.0
        self.split_replies = self.silent = False
        self.injections.clear()

    def due(self, step: str, *, after: bool) -> list[Injection]:
        """The faults other than corruption that strike now."""
        planned = [one for one in self.injections if one.kind != "corrupt" and one.after == after]
        return [one for one in planned if self._strikes(one, step)]

    def corrupted(self, step: str, data: bytes) -> bytes:
        """`data`, with one bit flipped if that is planned for this step."""
        if not self.injections or not data:
            return data
        if not sum(self._strikes(one, step) for one in self.injections if one.kind == "corrupt"):
            return data
        # Spare the last three bytes, which a file's checksum may not cover. A digit stays a digit.
        # Spare a frame's length too, which would only make it look unfinished.
        places = range(2, len(data) - 3) or range(1)
        place = self.random.choice([at for at in places if data[at : at + 1].isdigit()] or places)
        return data[:place] + bytes((data[place] ^ 1,)) + data[place + 1 :]

    def loses_packet(self) -> bool:
        return self.loss > 0 and self.random.random() < self.loss

    def tcp_lag(self) -> float:
        """How late the next TCP reply is: the delay, and a retransmission for each way that lost a packet."""
        if not self.loss:
            return self.delay
        return self.delay + _TCP_RETRANSMISSION * (self.loses_packet() + self.loses_packet())

    @property
    def longest_lag(self) -> float:
        """The time after which any reply that is on its way has left."""
        return self.delay + (2 * _TCP_RETRANSMISSION if self.loss else 0) + _LAST_WORDS

    def segments(self, reply: bytes) -> list[bytes]:
        if not self.split_replies or len(reply) < 3:
            return [reply]
        first, second = sorted(self.random.sample(range(1, len(reply)), 2))
        return [reply[:first], reply[first:second], reply[second:]]

    def _strikes(self, one: Injection, step: str) -> bool:
        if not fnmatchcase(step, one.at):
            return False
        one.seen += 1
        if one.seen < one.nth or (one.times is not None and one.fired >= one.times):
            return False
        if one.chance < 1 and self.random.random() >= one.chance:
            return False
        one.fired += 1
        return True
