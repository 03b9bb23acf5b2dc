"""What the cells of a column mean: numbers, dates, marks, labels and units."""
