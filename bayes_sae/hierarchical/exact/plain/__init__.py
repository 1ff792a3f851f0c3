"""The plain normal models, whose one or two scales go on a grid, and whose tables need no draws."""
