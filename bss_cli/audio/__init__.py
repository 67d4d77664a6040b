"""Reading and writing sound. It knows nothing of separating, or of results."""
