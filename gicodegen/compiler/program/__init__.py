"""From nodes to straight-line procedures, in no particular language."""
