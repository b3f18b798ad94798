# The best digits: `default` with a convolutional autoencoder, more neurons and longer training
base: default
out: runs/best
autoencoder:
  latents: 16
  width: 256
  channels: 24
  updates: 4000
  batch_size: 64
  learning_rate: 3e-3
  absolute_error: 1
  cross_entropy: 0.3
  spread: 0.6
network: {hidden: 256}
dynamics: {products: 16-bit}
train:
  updates: 10000
  batch_size: 256
  chains: 192
  steps: 32
  hidden_steps: 16
  renew_every: 50
  settle_steps: 1000
  learning_rate: 6e-3
  anneal: 0.8
  checkpoint_every: 2000
monitor: {steps: 4000}
