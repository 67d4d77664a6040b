"""Reading and writing audio files. This package does not depend on separation or results."""
