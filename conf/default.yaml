# Digits 1, 3, 6 as autoencoder latents, with hidden neurons and learned precision
out: runs/default
data: {classes: [1, 3, 6], size: 10000}
autoencoder:
  latents: 20
  updates: 4000
  learning_rate: 2e-3
  one_cycle: true
  absolute_error: 1
  whiten: true
network: {gain: 1, hidden: 128, learn_precision: true, labels: true}
dynamics: {integrator: baoab, dt: 0.3, friction: 0.15, masses: true}
train:
  updates: 16000
  batch_size: 256
  chains: 256
  steps: 5
  learning_rate: 5e-3
  anneal: 0.5
  checkpoint_every: 2000
sample: {steps: 1500}
monitor: {times: 6}
