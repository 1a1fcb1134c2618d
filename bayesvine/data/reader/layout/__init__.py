"""Where the table stands among a file's rows, and what its columns are called."""
