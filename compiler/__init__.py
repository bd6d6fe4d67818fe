"""A pure library that turns PLC projects into MCode and CCode, and back."""
