# `pixels` with receptive fields: no synapse is longer than 6 pixels
base: pixels
out: runs/local
network: {radius: 6}
