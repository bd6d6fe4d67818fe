"""When a unit may be stopped: windows and blackout dates."""
