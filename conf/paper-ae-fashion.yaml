# The paper's AE-NLM on all of Fashion-MNIST's classes, with 30 latents
base: paper-ae-mnist
out: runs/paper-ae-fashion
data: {name: fashion-mnist, classes: null}
autoencoder: {latents: 30}
