"""What the user writes, checked. `definition.py` is the place to start reading."""
