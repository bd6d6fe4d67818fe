"""What the outputs must remember across a restart."""
