"""Rungs as documents to draw, to edit and to watch."""
