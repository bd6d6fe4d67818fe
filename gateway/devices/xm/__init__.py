"""The driver for XM-14-DT and XM-17-ADT units."""
