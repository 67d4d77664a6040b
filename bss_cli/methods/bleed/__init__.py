"""Taking the bleed out of close microphones, each of which has a source of its own."""
