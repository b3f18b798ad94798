# The sharpest pictures, grey or colour, by the local rule alone: a network that learns to remove noise
out: runs/denoising
data: {kind: images}
network: {family: denoising, channels: 32, activation: silu, hidden_gain: 1.4, hidden_precision: 1000}
dynamics: {dt: 1}
train:
  updates: 10000
  batch_size: 64
  hidden_steps: 1
  optimizer: adamw
  learning_rate: 4e-3
  weight_decay: 0.12
  ramp: 200
  anneal: 0.67
  checkpoint_every: 1000
sample: {steps: 48, field_gain: 1.05}
monitor: {times: 3, samples: 256}
