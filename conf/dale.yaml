# `default` under Dale's law, with a fifth of the neurons inhibitory
base: default
out: runs/dale
network: {inhibitory: 0.2}
