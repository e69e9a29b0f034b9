"""Internal: time loops, their results, and sweeps."""
