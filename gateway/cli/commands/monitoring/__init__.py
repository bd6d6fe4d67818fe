"""Commands for tags, alarms and events."""
