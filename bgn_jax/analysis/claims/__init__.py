"""The paper's claims, each as a measurement."""
