"""What the text in a cell means: a number, a missing value, or the fields of a date."""
