from bgn_jax.cli import main

main()
