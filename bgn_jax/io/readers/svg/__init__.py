"""SVG drawings: what a viewer draws, where it draws it, in the units of the viewBox."""
