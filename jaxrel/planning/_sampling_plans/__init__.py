"""Acceptance plans and demonstration tests."""
