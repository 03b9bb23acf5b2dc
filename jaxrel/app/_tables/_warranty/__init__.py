"""Warranty records: a Nevada chart, or dates of sale and return."""
