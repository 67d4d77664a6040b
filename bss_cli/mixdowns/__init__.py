"""What is done to separated tracks: joining two of one person, and mixing all down."""
