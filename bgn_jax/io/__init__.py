"""Internal: one reader or writer a file."""
