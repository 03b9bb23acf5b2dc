"""Exact long-run laws and mean times of long chains in which each state has few neighbours."""
