"""Control functions, with instruments that differ by unit."""
