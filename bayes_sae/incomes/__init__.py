"""Poverty indicators: what they are, and their values in a census at given parameters. Nothing is estimated here."""
