"""Runs a program on a virtual clock. docs/scenarios.md lists what it assumes where the vendor is silent."""

from compiler.runtime.machine import Machine

__all__ = ["Machine"]
