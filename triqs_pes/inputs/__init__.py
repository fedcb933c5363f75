"""Check what the user passed, and turn it into `Options` and `Samples` or say what is wrong."""
