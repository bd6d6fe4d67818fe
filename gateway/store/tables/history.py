"""Alarms, polled tags and their history."""
