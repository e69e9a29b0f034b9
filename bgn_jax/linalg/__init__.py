"""Internal: the periodic block-banded solve. It knows nothing of curves."""
