"""A Project written back as a source."""
