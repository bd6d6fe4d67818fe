"""Sources to Project: the vendor's files, and our own text project."""
