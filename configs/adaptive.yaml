# The default: counts the sources, then separates by turns, fixed filters or a spatial model.
separator: adaptive
reference_microphone: auto   # each talker's own microphone if they have one, else the first
# The settings below apply if fixed filters are chosen. They equal those of the `auto` recipe.
stft: {frame_ms: auto, overlap: 0.75, combine: blend, passes: 2}
ica: {method: fastica-ml, fastica_iterations: 8, iterations: 20}
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true, cues: true}
refine: true
polish: true
keep_whole: true
scaling: minimal-distortion
