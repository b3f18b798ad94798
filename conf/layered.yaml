# `default` with its hidden neurons in two layers
base: default
out: runs/layered
network: {layers: 2}
