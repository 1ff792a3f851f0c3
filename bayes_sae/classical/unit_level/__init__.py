"""The nested-error model in closed form, with or without survey weights."""
