# Fixed filters, one output per channel: blends several frame lengths and polishes the result.
stft:
  frame_ms: auto       # lengths that suit the recording, judged by how little the outputs overlap
  overlap: 0.75
  combine: blend       # each band comes from the lengths that do best in it
  passes: 2            # align once more, from the first pass's cleaner outputs
ica: {method: fastica-ml, fastica_iterations: 8, iterations: 20}   # later stages do the fine work
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true, cues: true}
refine: true           # neighbouring bins share a variance
polish: true           # optimise the FIR filters themselves
keep_whole: true       # a lone talker comes out in one file
scaling: minimal-distortion
