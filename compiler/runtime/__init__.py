"""Runs a program on a virtual clock. docs/reference/unconfirmed.md lists what it assumes."""

from compiler.runtime.machine import Machine

__all__ = ["Machine"]
