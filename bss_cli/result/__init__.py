"""A result folder: its typed report, and loading, migrating and saving what it holds."""
