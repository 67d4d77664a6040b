"""HTML pages that hold all their own pictures and sound. Needs the `report` extra."""
