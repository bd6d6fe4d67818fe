"""Operating a unit by hand: run, stop, read, force, clocks and diagnosis."""
