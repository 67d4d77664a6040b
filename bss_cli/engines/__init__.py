"""The engines: each fits one kind of separator to a recording."""
