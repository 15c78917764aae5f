"""Files for other programs: STL, 3MF and VTKHDF."""
