"""Private: tables in, checked arrays out."""
