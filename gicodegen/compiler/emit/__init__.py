"""From procedures to the text of a package, and its folder."""
