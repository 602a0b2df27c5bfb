"""The ways in which `filter` and `smooth` go through data: whole, live, or a folder at a time."""
