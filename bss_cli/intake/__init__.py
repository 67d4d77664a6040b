"""From a recording of any length and state to a clean excerpt to learn from."""
