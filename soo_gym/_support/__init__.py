"""What every floor needs: checks, files, lazy imports, random numbers, HiGHS, batch operations."""
