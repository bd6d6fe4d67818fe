"""The lasting record of each unit: what was changed on it, and what it held. Nothing prunes it."""
