"""One unit's part in a rollout: its steps, its record and its recovery."""
