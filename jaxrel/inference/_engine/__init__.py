"""The search for a maximum: its starts, its steps and its verdict."""
