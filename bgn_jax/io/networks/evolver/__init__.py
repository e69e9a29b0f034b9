"""The planar geometry of Surface Evolver's .fe files."""
