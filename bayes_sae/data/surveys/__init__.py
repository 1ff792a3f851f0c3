"""Survey records, their weights and design, and the populations that they are drawn from."""
