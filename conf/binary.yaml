# Black-and-white pictures in an ordered network, with a likelihood
base: pure
out: runs/binary
data: {size: null}
network: {outline: 0, levels: 2, hidden: 1000}
