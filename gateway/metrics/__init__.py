"""The Prometheus view of the fleet."""
