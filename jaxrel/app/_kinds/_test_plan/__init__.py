"""The `test_plan` kind of config."""
