"""Whether a model suits its data. The drivers keep a `tally`, and an `audit` turns it into warnings."""
