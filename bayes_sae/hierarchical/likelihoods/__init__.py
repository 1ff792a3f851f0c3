"""How the data arise, given the linear predictor."""
