"""The two system classes, the checks on input, and the way to and from the internal form."""
