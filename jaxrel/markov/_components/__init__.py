"""State models built from components, and from independent subsystems."""
