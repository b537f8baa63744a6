"""`sweep`: `running` plans a grid, `stored_cell` keeps each run, and `pools` has the workers."""
