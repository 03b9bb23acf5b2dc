"""Running a traced program in NumPy, for work that would take longer to compile than to do."""
