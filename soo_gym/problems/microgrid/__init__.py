"""The microgrid of the paper's section 4: fleets, their dispatch problem and its solvers."""
