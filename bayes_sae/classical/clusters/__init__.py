"""Predictors of cluster means and totals from a two-stage sample of a finite population."""
