"""From what users pass to checked arrays. Nothing here compiles."""
