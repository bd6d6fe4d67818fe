"""Routes for tags, alarms, events and health."""
