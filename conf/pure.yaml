# Digits 1, 3, 6 by the local rule alone: an ordered network draws an outline, then each pixel
out: runs/pure
data: {classes: [1, 3, 6], size: 10000, kind: images}
network: {ordered: true, outline: 16, levels: 16, hidden: 600, hidden_gain: 1, hidden_precision: 100}
dynamics: {dt: 1, masses: true}
train:
  updates: 1000
  batch_size: 256
  hidden_steps: 1
  optimizer: adamw
  learning_rate: 0.015
  weight_decay: 0.02
  centre_rates: true
  anneal: 0.67
  checkpoint_every: 500
monitor: {times: 2}
