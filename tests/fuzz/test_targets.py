"""Keeps the fuzzer's targets alive without atheris: a seed that is refused would fuzz nothing."""

import pytest

from tests.fuzz.targets import targets

TARGETS = targets()


@pytest.mark.parametrize("name", TARGETS)
def test_the_seed_is_accepted(name):
    valid, target = TARGETS[name]
    target(valid)
