"""A recording and a recipe -> a separation. `run` has the steps in order."""
