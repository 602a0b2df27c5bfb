"""The update by readings with a distribution. `native/c/readings/` has a twin of each file."""
