"""The expression graph that all the algebra is done on, and the way into it from sympy."""
