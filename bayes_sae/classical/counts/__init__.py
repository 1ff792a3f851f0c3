"""Closed forms for binomial and Poisson counts with one normal area effect."""
