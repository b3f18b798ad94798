# Digits 1, 3, 6 pixel by pixel: the paper's network, trained fast with BAOAB
out: runs/plain
data: {classes: [1, 3, 6], size: 10000}
dynamics: {integrator: baoab, dt: 0.2, friction: 0.3}
train:
  updates: 1000
  batch_size: 256
  chains: 128
  steps: 5
  learning_rate: 1e-3
  anneal: 0.5
sample: {steps: 400}
monitor: {samples: 200}
