# `plain` with receptive fields: no synapse is longer than 6 pixels
base: plain
out: runs/local
network: {radius: 6}
