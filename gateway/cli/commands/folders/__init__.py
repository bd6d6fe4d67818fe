"""Commands for a fleet folder."""
