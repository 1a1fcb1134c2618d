"""Models on the data's scale: a vine with its margins."""
