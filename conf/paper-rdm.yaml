# The paper's Rdm-500: chains restart from noise at every update
base: paper
out: runs/paper-rdm
train: {protocol: rdm, steps: 500, updates: 14021, checkpoint_every: 20}
sample: {steps: 500}
