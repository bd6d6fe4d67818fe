"""Recurring rollouts, and what is coming."""
