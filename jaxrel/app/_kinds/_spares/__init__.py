"""The `spares` kind."""
