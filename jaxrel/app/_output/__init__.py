"""What a run produces, and the files that it is written to."""
