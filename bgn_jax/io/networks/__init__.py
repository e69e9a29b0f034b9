"""Sources whose regions share borders, as networks."""
