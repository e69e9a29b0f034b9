"""Internal: each writer turns results into one kind of file."""
