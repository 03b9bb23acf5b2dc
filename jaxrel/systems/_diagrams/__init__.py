"""Structures as decision diagrams: building, ordering and evaluating them."""
