"""Files that are made from a result for other programs and for people, and publishing them."""
