"""Numerical tools that know nothing of grids: orderings, factorisations, norms and polynomials."""
