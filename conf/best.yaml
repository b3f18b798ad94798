# The best digits: `default` with a convolutional autoencoder, more neurons and longer training
base: default
out: runs/best
autoencoder:
  latents: 24
  width: 256
  channels: 16
  updates: 3000
  batch_size: 64
  learning_rate: 3e-3
  absolute_error: 1
  cross_entropy: 0.3
network: {hidden: 160}
dynamics: {products: 16-bit}
train:
  updates: 10000
  chains: 192
  hidden_steps: 16
  learning_rate: 2.5e-3
  precision_learning_rate: 4e-3
  anneal: 0.8
  checkpoint_every: 2000
sample: {steps: 10000}
monitor: {times: 3, steps: 10000}
