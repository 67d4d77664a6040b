# Removes the bleed of other sources from each microphone of a multitrack recording.
separator: bleed
repair: false   # repairs could shift tracks in time, or mistake drum hits for noise bursts
