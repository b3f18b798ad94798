# Rows of a table from data.path, with hidden neurons and learned precision
out: runs/table
data: {kind: table}
network: {gain: 1, hidden: 32, learn_precision: true, labels: true}
dynamics: {integrator: baoab, dt: 0.3, friction: 0.15, masses: true}
train:
  updates: 4000
  batch_size: 256
  chains: 256
  steps: 10
  learning_rate: 5e-3
  weight_decay: 1e-3
  anneal: 0.5
  checkpoint_every: 2000
sample: {steps: 1500}
monitor: {times: 4}
