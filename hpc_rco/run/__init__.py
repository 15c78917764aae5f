"""One run from its config to its files: the loop, a step, stopping, restart, the summary."""
