"""Tables of numbers in text files: their rows, their header, and the meaning of each column."""
