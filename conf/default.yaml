# Digits 1, 3, 6 as autoencoder latents, with hidden neurons
out: runs/default
data: {classes: [1, 3, 6], size: 10000}
autoencoder:
  latents: 24
  updates: 1100
  learning_rate: 8e-3
  one_cycle: true
  start_at_mean: true
  absolute_error: 3
  cross_entropy: 2
  whiten: true
  spread: 0.7
  match_contrast: true
network: {gain: 1, hidden: 128, labels: true, hidden_precision: 4.5, log_precision_limit: 5}
dynamics: {integrator: baoab, dt: 0.7, friction: 0.05, masses: true}
train:
  updates: 1200
  batch_size: 192
  chains: 160
  steps: 40
  hidden_steps: 14
  hidden_friction: 0.6
  hidden_error: onsager
  learning_rate: 1e-2
  momentum: 0.5
  centre_rates: true
  anneal: 0.5
  checkpoint_every: 600
sample: {steps: 4000}
monitor: {times: 3, samples: 256, steps: 1000}
