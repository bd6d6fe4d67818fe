"""From locations to requests, and from replies to values."""
