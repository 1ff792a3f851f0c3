"""Reading and writing tables. Nothing here knows any statistics."""
