"""From what the user passed to checked `Options` and `Samples`, or to a message that says what is wrong."""
