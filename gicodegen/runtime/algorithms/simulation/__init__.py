"""Drawing states and readings from a model."""
