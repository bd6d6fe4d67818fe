"""The socket, and how the devices behind it share it."""
