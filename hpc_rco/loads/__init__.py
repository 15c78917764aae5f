"""Load patterns, their amplitudes in each scenario, and the SVD of the load matrix."""
