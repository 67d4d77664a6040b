# Gives every microphone of a multitrack back without the others' sound.
separator: bleed
repair: false   # every track keeps its own time, and a drum hit is no burst of noise
