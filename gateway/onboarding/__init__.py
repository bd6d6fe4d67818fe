"""Bringing units that are already at work under the gateway."""
