"""From columns of text to numbers with times, oldest first."""
