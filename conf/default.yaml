# Digits 1, 3, 6 as autoencoder latents, with hidden neurons and learned precision
out: runs/default
data: {classes: [1, 3, 6], size: 10000}
autoencoder:
  latents: 20
  updates: 3000
  learning_rate: 2e-3
  one_cycle: true
  absolute_error: 1
  whiten: true
network: {gain: 1, hidden: 64, learn_precision: true, labels: true}
dynamics: {integrator: baoab, dt: 0.4, friction: 0.15, masses: true}
train:
  updates: 12000
  batch_size: 256
  chains: 256
  steps: 5
  learning_rate: 5e-3
  anneal: 0.5
  checkpoint_every: 2000
sample: {steps: 3000}
monitor: {times: 6, samples: 256, steps: 1000}
