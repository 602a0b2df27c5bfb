"""Load a generated package and run it. Nothing here imports sympy or Jinja."""
