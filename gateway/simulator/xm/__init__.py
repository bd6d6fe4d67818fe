"""Simulated XM units of every supported model. They share no protocol code with the driver, on purpose."""
