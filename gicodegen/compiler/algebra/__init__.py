"""From f and h to their Gaussian moments, as nodes of the graph. `moments.py` puts the parts together."""
