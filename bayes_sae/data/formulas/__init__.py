"""From a formula to a design matrix on the working scale."""
