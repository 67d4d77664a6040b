# Fixed filters, one output per channel: blends several frame lengths and polishes the result.
stft:
  frame_ms: auto       # try several frame lengths, and prefer those whose outputs overlap least
  overlap: 0.75
  combine: blend       # take each frequency band from the lengths that separate it best
  passes: 2            # align once more, from the first pass's cleaner outputs
ica: {method: fastica-ml, fastica_iterations: 8, iterations: 20}   # few, as refine follows
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true, cues: true}
refine: true           # re-estimate each bin using the activity of its neighbours
polish: true           # optimise the FIR filters themselves
keep_whole: true       # if there is only one source, keep it in one output
scaling: minimal-distortion
