"""A model's parts in a saved file."""
