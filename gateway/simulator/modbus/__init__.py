"""Simulated Modbus TCP units on real sockets."""
