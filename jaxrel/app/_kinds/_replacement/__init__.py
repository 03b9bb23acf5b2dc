"""The `replacement` kind of config."""
