"""The REST view of the fleet."""
