"""The layout of results: its one description, its writer and its reader."""
