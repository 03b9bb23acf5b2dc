"""Signatures of structures, and the laws and bounds that follow from them."""
