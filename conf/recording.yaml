# Spike trains in time from data.path, in an ordered network that hears their recent past
out: runs/recording
data: {kind: table}
network: {ordered: true, hidden: 256, hidden_gain: 1, hidden_precision: 1000}
dynamics: {dt: 1, masses: true}
train:
  updates: 4500
  batch_size: 384
  hidden_steps: 1
  optimizer: adamw
  learning_rate: 0.02
  weight_decay: 0.02
  centre_rates: true
  anneal: 0.67
  average: 0.01
  homeostasis: true
  chains: 48
  patience: 4500  # Weak couplings show only once the learning rate has fallen.
  evidence: 1.3
  checkpoint_every: 1000
monitor: {times: 4}
