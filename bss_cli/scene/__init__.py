"""Who speaks when: positions, which of them are speech, and which are one person."""
