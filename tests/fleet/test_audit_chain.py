import pytest

from gateway.fleet.audit_chain import FIRST_HASH, HASHED, Verification, hash_of


def chained(entries):
    previous = FIRST_HASH
    for entry in entries:
        previous = entry["hash"] = hash_of(entry, previous)
    return entries


def log():
    return chained([{**dict.fromkeys(HASHED, "é"), "id": id} for id in range(1, 5)])


def problem(entries, expected=None):
    verification = Verification(expected)
    verification.take(entries)
    return verification.verdict()["problem"]


def test_hash_is_the_documented_one():
    # By sha256sum, of ["000...0", 1, "\u00e9", ...]: logs that were exported long ago must still verify.
    assert log()[0]["hash"] == "b2433e9451de40115bd3c2c4f0db0d02ec20cf987f8e77af2fc617d7496c6101"


@pytest.mark.parametrize("field", [*HASHED, "hash"])
def test_change_to_any_field_is_found(field):
    entries = log()
    entries[2][field] = "other"
    assert problem(entries).startswith("entry 3 ")


def test_entry_that_was_removed_or_moved_is_found():
    first, second, third, fourth = log()
    assert problem([second, third, fourth]).startswith("entry 1 is missing")
    assert problem([first, third, second, fourth]).startswith("entry 2 is missing")
    assert problem([first, {**third, "id": 2}]).startswith("entry 2 was changed")


def test_only_a_noted_head_shows_a_log_cut_short_or_hashed_anew():
    head = log()[2]["hash"]
    rewritten = chained([{**entry, "actor": "other"} for entry in log()])
    assert problem(log(), head.upper()) is None
    for entries in (log()[:2], [], rewritten):
        assert problem(entries) is None
        assert "cut short, rewritten or replaced" in problem(entries, head)
