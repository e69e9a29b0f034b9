"""The stability factor of a step, from its derivative."""
