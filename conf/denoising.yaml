# The sharpest pictures, grey or colour, by the local rule alone: a network that learns to remove noise
out: runs/denoising
data: {kind: images}
network: {family: denoising, channels: 32, activation: silu, hidden_gain: 1.4, hidden_precision: 100}
dynamics: {dt: 1}
train:
  updates: 16000
  batch_size: 32
  hidden_steps: 1
  learning_rate: 8e-3
  weight_decay: 0
  ramp: 200
  anneal: 0.67
  checkpoint_every: 1000
sample: {steps: 48}
monitor: {times: 3, samples: 256}
