"""Simulated units on real sockets."""
