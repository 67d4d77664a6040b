"""`bss revise`: corrections to the people and turns of a result, written as a new result."""
