"""A config made ready to solve: the model, its objective and limits, and its memory."""
