"""What a project is made of: addresses, instructions, rows, settings and diagnostics."""
