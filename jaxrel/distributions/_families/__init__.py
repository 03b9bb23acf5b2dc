"""Families beyond the common location-scale ones."""
