"""Telling other systems and people of events."""
