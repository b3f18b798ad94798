# The best digits: `default` with a convolutional autoencoder, more neurons and longer training
base: default
out: runs/best
autoencoder: {latents: 24, width: 256, channels: 16, updates: 6000, batch_size: 64, learning_rate: 3e-3}
network: {hidden: 160}
train: {updates: 12000, steps: 15, hidden_steps: 15, hidden_friction: 0.6, learning_rate: 2e-3}
