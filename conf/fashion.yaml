# All of Fashion-MNIST's ten classes, with a wide dense autoencoder, which keeps more of their texture
base: best
out: runs/fashion
data: {name: fashion-mnist, classes: null}
autoencoder: {latents: 48, width: 800, channels: 0, updates: 2500, batch_size: 128, cross_entropy: 1}
train: {updates: 6000}
