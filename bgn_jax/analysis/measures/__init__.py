"""Norms, errors and distances."""
