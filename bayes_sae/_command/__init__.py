"""Private: the parts of the command line. `bayes_sae.cli.main` is its entry point."""
