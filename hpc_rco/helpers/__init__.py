"""Small tools that know nothing of the problem: arrays, text files, this machine."""
