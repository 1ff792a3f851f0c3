"""What is added to the covariates' part of the linear predictor."""
