"""The NumPy back end: the readable twin of the C driver, vectorised across series.

Every array is led by an axis of series, except those that the generated functions see, which end with it.
To differentiate, all numbers are complex (see `elementary`), so comparisons take the real part.
"""
