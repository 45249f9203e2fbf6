"""Text, tables and arrays as people save them. Nothing here knows what the numbers mean."""
