"""The routes, by job."""
