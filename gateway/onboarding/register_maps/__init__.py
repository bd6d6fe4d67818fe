"""From a register map, as an OPC server exports it or a manual prints it, to a profile."""
