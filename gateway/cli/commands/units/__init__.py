"""Commands that register, adopt and operate units."""
