"""Running a chain: its start, its search, its schedule and its tuning."""
