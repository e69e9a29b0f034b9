"""The solves in plain JAX: `rolled` for a CPU, and `unrolled` for an accelerator."""
