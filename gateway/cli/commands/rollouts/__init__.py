"""Commands for rollouts, and for when they may run."""
