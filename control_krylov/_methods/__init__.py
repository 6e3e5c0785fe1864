"""The public reduction functions: each decides where to expand, or what to do with a small model."""
