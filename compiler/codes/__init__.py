"""A Project to the files that a unit takes, and back."""
