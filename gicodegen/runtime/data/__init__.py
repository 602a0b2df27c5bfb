"""From what the user passes to checked problems. Nothing after this checks it again."""
