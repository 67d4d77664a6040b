# For conversations: counts the talkers, finds their turns, and gives each a clean track.
separator: adaptive
reference_microphone: auto   # each talker's own microphone if they have one, else the first
