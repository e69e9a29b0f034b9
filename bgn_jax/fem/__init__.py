"""Internal: the reference element, curves, per-element forms and their assembly."""
