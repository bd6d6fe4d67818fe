"""xm-gateway: compile, roll out and watch programs on a fleet of PLCs."""
