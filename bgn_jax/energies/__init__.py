"""Surface energies, for `energy=`. Any function from a unit normal (2,) to a number is one too."""

from bgn_jax.energies.families import Ellipsoidal, Faceted, KFold

__all__ = ["Ellipsoidal", "Faceted", "KFold"]
