"""How work is compiled and run: batches, chunks, devices and loops."""
