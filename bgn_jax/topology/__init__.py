"""Surgery on plain arrays: finds where polygons touch, cuts and joins them, and meshes them."""
