"""Internal: each reader turns one kind of source into outlines."""
