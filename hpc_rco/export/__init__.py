"""What is made from a stored result: surface, STL, VTKHDF, pictures, report and plots."""
