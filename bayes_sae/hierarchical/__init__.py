"""Private: the models and their posteriors. The public names are exported by `bayes_sae`."""
