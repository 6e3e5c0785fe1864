"""From points to bases, the one projection, and the surrogate."""
