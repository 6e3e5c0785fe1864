"""Reading and writing matrices and systems, one module a format."""
