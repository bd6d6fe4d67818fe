"""Routes that register, adopt and operate units."""
