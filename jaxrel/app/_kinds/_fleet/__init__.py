"""The `fleet` kind."""
