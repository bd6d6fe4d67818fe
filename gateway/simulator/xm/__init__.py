"""Simulated XM-14-DT and XM-17-ADT units. They share no protocol code with the driver, on purpose."""
