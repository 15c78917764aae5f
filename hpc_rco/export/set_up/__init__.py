"""setup.png and setup.html: what a config asks for, shown on its part before any solve."""
