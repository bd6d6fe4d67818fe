"""Polling over Modbus TCP, from declarative profiles."""
