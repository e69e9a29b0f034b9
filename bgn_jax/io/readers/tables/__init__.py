"""Tables with one point a row."""
