"""The `markov` kind of config."""
