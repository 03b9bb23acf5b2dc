"""The `system` kind of config."""
