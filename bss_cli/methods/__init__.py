"""The methods that recipes choose from, one module each."""
