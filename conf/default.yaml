# Digits 1, 3, 6 as autoencoder latents, with hidden neurons and learned precision
out: runs/default
data: {classes: [1, 3, 6], size: 10000}
autoencoder:
  latents: 20
  updates: 800
  learning_rate: 8e-3
  one_cycle: true
  start_at_mean: true
  absolute_error: 3
  cross_entropy: 2
  whiten: true
  spread: 0.5
  match_contrast: true
network:
  gain: 1
  hidden: 96
  labels: true
  learn_precision: true
  least_precision: 12
  hidden_precision: 4.5
  log_precision_limit: 5
dynamics: {integrator: baoab, dt: 0.4, friction: 0.15, masses: true}
train:
  updates: 1200
  batch_size: 256
  chains: 256
  steps: 48
  hidden_steps: 40
  hidden_friction: 0.6
  learning_rate: 7e-3
  precision_learning_rate: 5e-3
  centre_rates: true
  anneal: 0.5
  checkpoint_every: 600
sample: {steps: 2000}
monitor: {times: 4, samples: 256, steps: 1000}
