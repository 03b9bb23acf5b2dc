"""A state model as a config describes it, and its measures. Each kind of config says where the laws come from."""
