# Black-and-white pictures in an ordered network, with a likelihood
base: pure
out: runs/binary
data: {size: null}
network: {outline: 0, levels: 2, hidden: 1600}
train: {updates: 6000, learning_rate: 0.03, weight_decay: 0.12, anneal: 0.8}
