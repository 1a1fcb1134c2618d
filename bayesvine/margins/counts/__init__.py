"""The margins on 0, 1, 2, ..., one file each. `whole_numbers` holds what they share."""
