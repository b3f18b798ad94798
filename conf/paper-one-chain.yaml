# The paper's single chain, averaged over time: 100 states in each update
base: paper
out: runs/paper-one-chain
train:
  protocol: time-average
  updates: 2854
  batch_size: 100
  chains: 1
  steps: 2600
  settle_steps: 600
  spacing: 20
  learning_rate: 5e-4
  weight_decay: 5e-6
