"""From series to a `Site`: power on one grid, and the file that keeps it."""
