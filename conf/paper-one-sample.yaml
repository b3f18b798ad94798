# The paper's PCD-600 with one image and one chain in each update
base: paper
out: runs/paper-one-sample
data: {size: 1000}
train: {updates: 2854, batch_size: 1, chains: 1, steps: 600, learning_rate: 5e-4, weight_decay: 5e-6}
