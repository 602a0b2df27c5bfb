"""What comes back: the posterior, and the failures with their place."""
