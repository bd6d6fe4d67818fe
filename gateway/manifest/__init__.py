"""The fleet as a folder of files: reading it, comparing it with the gateway, and applying the differences."""
