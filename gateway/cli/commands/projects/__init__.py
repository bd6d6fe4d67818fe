"""Commands that write, check and store projects."""
