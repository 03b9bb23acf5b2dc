"""How well a model fits each row, and how well it predicts."""
