"""Maintenance windows, blackout dates and recurring rollouts."""
