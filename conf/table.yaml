# Every column of a table from data.path, as readout neurons in an ordered network
out: runs/table
data: {kind: table}
network: {ordered: true, hidden: 192, hidden_gain: 1, hidden_precision: 1000, relations: true}
dynamics: {dt: 1, masses: true}
train:
  updates: 3000
  batch_size: 256
  hidden_steps: 1
  optimizer: adamw
  learning_rate: 0.02
  weight_decay: 0.01
  centre_rates: true
  anneal: 0.67
  average: 0.01
  patience: 300
  evidence: 1.3
  checkpoint_every: 1000
monitor: {times: 4}
