# Rows of zeros and ones from data.path, such as spikes in time bins, in an ordered network
base: table
out: runs/spikes
network: {hidden: 320, relations: false}
train: {learning_rate: 0.015, evidence: 0}
