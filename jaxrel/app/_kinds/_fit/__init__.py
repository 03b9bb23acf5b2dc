"""The `fit` kind of config."""
