# The best digits: `default` with a convolutional autoencoder, more neurons and longer training
base: default
out: runs/best
autoencoder: {latents: 24, width: 256, channels: 16, updates: 6000, batch_size: 64, learning_rate: 3e-3}
network: {hidden: 160}
train:
  updates: 14000
  chains: 192
  steps: 40
  hidden_steps: 15
  hidden_friction: 0.6
  learning_rate: 2e-3
  anneal: 0.8
sample: {steps: 10000}
monitor: {steps: 10000}
