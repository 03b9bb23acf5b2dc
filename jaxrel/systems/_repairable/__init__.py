"""Block diagrams whose blocks are repaired."""
