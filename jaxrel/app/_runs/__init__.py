"""A run and its folder: identity, checkpoints, and the processes that share it."""
