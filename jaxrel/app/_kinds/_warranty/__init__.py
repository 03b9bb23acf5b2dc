"""The `warranty` kind."""
