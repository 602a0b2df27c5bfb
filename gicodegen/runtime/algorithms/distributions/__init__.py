"""What is done for readings with a distribution outside the drivers, for many rows at once."""
