"""Learning a conversation: who speaks when, where each one sits, and filters that follow that."""
