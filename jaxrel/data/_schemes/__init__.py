"""Censoring schemes: how a life test turns a law into a `Sample`, and how much that tells of the law."""
