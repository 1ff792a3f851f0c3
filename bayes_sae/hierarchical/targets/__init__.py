"""What is asked of an area, given the parameters and the effects."""
