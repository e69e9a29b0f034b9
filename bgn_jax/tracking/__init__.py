"""`track`: stretches of a run, with surgery between them."""
