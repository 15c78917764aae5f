"""Linear solvers for a block of loads, behind one protocol."""
