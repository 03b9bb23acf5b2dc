"""Models as pytrees of named parameters with ranges."""
