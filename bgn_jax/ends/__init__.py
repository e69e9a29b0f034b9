"""What holds the ends of an open curve, for `ends=`."""

from bgn_jax.ends.kinds import Axis, Fixed, Wall

__all__ = ["Axis", "Fixed", "Wall"]
