"""Networks of curves that share end points."""
