"""The compiled back end: the model's Cython functions and the C driver, built once and cached."""
