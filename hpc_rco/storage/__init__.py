"""The files that protect a run: its folder, checkpoints and result."""
