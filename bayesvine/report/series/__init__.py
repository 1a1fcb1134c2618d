"""What a report adds for a series: its check against simulated records, and synthetic ones."""
