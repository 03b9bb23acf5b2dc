"""Many fits at once: of several families to each group of units, or to each cause of failure."""
