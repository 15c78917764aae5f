"""Optimizers. They know arrays and a communicator, and no mechanics."""
