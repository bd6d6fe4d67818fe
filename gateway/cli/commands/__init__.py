"""The commands, by job."""
