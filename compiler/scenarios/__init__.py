"""Tests of a program, run on a virtual clock. docs/reference/scenarios.md describes their files."""

from compiler.scenarios.running import ScenarioResult, run_scenarios
from compiler.scenarios.variants import run_for_each

__all__ = ["ScenarioResult", "run_for_each", "run_scenarios"]
