"""Private: what a fit or a closed form returns. The public names are exported by `bayes_sae`."""
