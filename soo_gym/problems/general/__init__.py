"""The paper's general problem, on a box or a finite set of points."""
