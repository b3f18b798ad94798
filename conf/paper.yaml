# The paper's main experiment: PCD-10 on digits 1, 3, 6, to age 4,852
out: runs/paper
data: {classes: [1, 3, 6], size: 10000}
network: {gain: 2}
dynamics: {integrator: euler, dt: 0.01, temperature: 1}
train:
  protocol: pcd
  updates: 4852
  batch_size: 1000
  chains: 1000
  steps: 10
  optimizer: adam
  learning_rate: 5e-5
  weight_decay: 5e-7
  snapshots: paper
sample: {steps: 24939}
monitor: {times: 4, samples: 256}
