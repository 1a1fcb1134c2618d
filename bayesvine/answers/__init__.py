"""What a model says of new rows: the questions, and predictions."""
