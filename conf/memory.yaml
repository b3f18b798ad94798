# The paper's associative memory: stores one digit of each class, for `restore`
out: runs/memory
data: {per_class: 1}
dynamics: {temperature: 0}
train: {protocol: memory, updates: 1000, batch_size: 1e9, learning_rate: 1e-3, weight_decay: 0, checkpoint_every: 500}
sample: {steps: 451}
monitor: {times: 1, samples: 64}
