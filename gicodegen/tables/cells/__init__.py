"""What a cell of text means: a number, a date, a time stamp or a label. Files and pipes share the rules."""
