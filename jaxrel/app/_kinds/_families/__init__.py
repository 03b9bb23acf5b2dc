"""The text that names a family: a built-in one, a class in a user's file or module, or a combination of these."""
