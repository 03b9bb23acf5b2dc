"""Queues with an unlimited number of levels."""
