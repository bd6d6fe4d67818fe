"""Who changed what, and what each unit held."""
