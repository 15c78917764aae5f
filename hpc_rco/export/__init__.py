"""What is made from a stored result: files for other programs, pictures and pages."""
