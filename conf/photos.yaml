# Small colour photographs of your own, from data.path: `best` with many more latents
base: best
out: runs/photos
autoencoder: {latents: 96, width: 512, channels: 16, learning_rate: 2e-3, spread: 0.5}
network: {hidden: 384, hidden_precision: 12}
train: {updates: 5000, hidden_steps: 12, learning_rate: 4e-3}
