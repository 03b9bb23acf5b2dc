"""The `script` kind of config."""
