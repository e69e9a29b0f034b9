"""`track` for networks."""
