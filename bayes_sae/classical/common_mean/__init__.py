"""Estimators that shrink area means toward one common mean, or toward a multiple of one covariate."""
