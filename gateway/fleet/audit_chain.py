"""The audit log's hash chain, over entries as they are exported. Each hash covers the one before it."""

import hashlib
import json
from collections.abc import Iterable

from typing_extensions import TypedDict

FIRST_HASH = "0" * 64
HASHED = ("id", "time", "actor", "origin", "action", "target", "outcome", "detail")


class AuditEntry(TypedDict):
    id: int
    time: str  # UTC with microseconds, exactly as it is hashed
    actor: str
    origin: str
    action: str
    target: str
    outcome: str
    detail: str
    hash: str


class Verdict(TypedDict):
    intact: bool
    entries: int  # that are proven
    head: str  # the hash of the last of them
    problem: str | None


def hash_of(entry: AuditEntry, previous: str) -> str:
    fields = dict(entry)
    return hashlib.sha256(json.dumps([previous, *(fields[name] for name in HASHED)]).encode()).hexdigest()


class Verification:
    """Takes the log from its first entry, in as many parts as need be."""

    def __init__(self, expected: str | None = None) -> None:
        self.entries, self.head = 0, FIRST_HASH
        self.problem: str | None = None
        self._awaited = expected.lower() if expected and expected != FIRST_HASH else None

    def take(self, entries: Iterable[AuditEntry]) -> None:
        for entry in entries:
            if entry["id"] != self.entries + 1:
                self.problem = f"entry {self.entries + 1} is missing: {entry['id']!r} stands in its place"
            elif entry["hash"] != hash_of(entry, self.head):
                self.problem = f"entry {entry['id']} was changed: it does not match its hash"
            if self.problem:
                return
            self.entries, self.head = entry["id"], entry["hash"]
            if self.head == self._awaited:
                self._awaited = None

    def verdict(self) -> Verdict:
        problem = self.problem
        if self._awaited and not problem:
            problem = f"no entry has the hash {self._awaited}: the log was cut short, rewritten or replaced"
        return {"intact": not problem, "entries": self.entries, "head": self.head, "problem": problem}
