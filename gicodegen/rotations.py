"""What a model with `rotations=` is written with. A rotation turns the body's axes into the world's."""

from gicodegen.language.rotations.helpers import from_euler, rotate, to_euler, turn

__all__ = ["from_euler", "rotate", "to_euler", "turn"]
