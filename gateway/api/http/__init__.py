"""The HTTP server, and the guards that every request passes."""
