"""From a fitted model to tracks in their order, with their names, turns and rest."""
