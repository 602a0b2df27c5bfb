"""Groups of options, and how their text becomes the arguments of the library."""
