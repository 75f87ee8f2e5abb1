"""Linear algebra and summaries of data that families share. Nothing here knows a family."""
