"""Routes for projects, and for rolling them out."""
