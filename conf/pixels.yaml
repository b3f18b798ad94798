# Digits 1, 3, 6 with no autoencoder: a bottleneck of hidden neurons drives the pixels
base: default
out: runs/pixels
autoencoder: {latents: 0}
network:
  gain: 0.5
  hidden: 192
  bottleneck: 64
  learn_precision: true
  least_precision: 12
  output_precision: 1.65
dynamics: {dt: 0.5, friction: 0.15}
train:
  updates: 2500
  chains: 64
  steps: 10
  hidden_steps: 10
  hidden_friction: 0.7
  hidden_error: own
  learning_rate: 4e-3
  precision_learning_rate: 3e-3
  momentum: null
  checkpoint_every: 500
monitor: {times: 6}
sample: {steps: 600, field_gain: 1.5}
