"""From text, a workbook or a frame to a grid of cells."""
