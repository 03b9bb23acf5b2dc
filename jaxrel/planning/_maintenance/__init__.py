"""Maintenance policies by renewal reward."""
