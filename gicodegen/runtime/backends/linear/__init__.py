"""Large linear models, which one compiled driver runs from their matrices alone."""
