"""All that is judged blind, from the recording and the outputs alone."""
