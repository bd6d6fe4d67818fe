"""Routes for access, sites and the console."""
