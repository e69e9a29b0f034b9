"""Tables of errors and rates under refinement."""
