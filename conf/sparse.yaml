# `default` with a random 30% of its synapses
base: default
out: runs/sparse
network: {density: 0.3}
