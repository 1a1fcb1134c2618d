"""What a model says of new rows: predictions and the chances of events."""
