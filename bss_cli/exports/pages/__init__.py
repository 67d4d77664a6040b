"""HTML report pages with embedded plots and audio. Needs the `report` extra."""
