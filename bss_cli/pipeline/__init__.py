"""A recording and a recipe -> a separation. `run` has the stages in order."""
