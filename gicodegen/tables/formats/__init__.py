"""A reader for each format of file, and for what it may be packed in."""
