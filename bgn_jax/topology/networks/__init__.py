"""Surgery on a network in NumPy. Each operation does all its cases at once."""
