"""The driver for XM units of every supported model."""
