"""The processes that assess grids."""
