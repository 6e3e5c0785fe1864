"""Matrices only: solver back ends, shifted pencils, orthogonalisation, Arnoldi and Lanczos."""
