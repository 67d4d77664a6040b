"""Learning filters that vary with time: for a conversation, or for a crowd that talks at once."""
