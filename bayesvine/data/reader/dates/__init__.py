"""Finding a table's dates, however they are written."""
