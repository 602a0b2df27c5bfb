"""The two drivers that fill in a job: `native` in C, and its readable twin `vectorised` in NumPy."""
