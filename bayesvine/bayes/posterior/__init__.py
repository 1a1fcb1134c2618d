"""A posterior ready to be explored: its density, calibration, coordinates and mode."""
