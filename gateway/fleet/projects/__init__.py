"""Stored projects, their revisions, and the images built from them."""
