# The paper's AE-NLM on digits 1, 3, 6, with 20 latents
base: paper
out: runs/paper-ae-mnist
autoencoder: {latents: 20, width: 400, epochs: 50, batch_size: 128, learning_rate: 1e-3}
train: {updates: 40520, checkpoint_every: 5000}
