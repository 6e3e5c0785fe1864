"""Judging a reduced model: errors, comparisons, and the time responses of the full plant."""
