"""Tests of a program, run on a virtual clock. docs/scenarios.md describes their files."""

from compiler.scenarios.running import ScenarioResult, run_scenarios

__all__ = ["ScenarioResult", "run_scenarios"]
