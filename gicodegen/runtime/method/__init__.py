"""How the chosen method obtains the moments of f and h. Both back ends follow the same plan."""
