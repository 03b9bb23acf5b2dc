"""The `study` kind of config."""
