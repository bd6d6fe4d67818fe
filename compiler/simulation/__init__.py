"""Trying a program by hand on the real runtime, as the editor does."""
