"""The Fay-Herriot model in closed form: its area variance, its EBLUP and their errors."""
