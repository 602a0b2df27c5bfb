"""The exact diffuse start: NumPy takes the first rows, until the readings have determined every state."""
