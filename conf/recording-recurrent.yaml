# Continuous signals in time from data.path, such as calcium traces, in a recurrent network that hears their recent past
out: runs/recording
data: {kind: table}
network: {gain: 0.1, hidden: 32, hidden_gain: 1, hidden_precision: 100, learn_precision: true, log_precision_limit: 5}
dynamics: {integrator: baoab, dt: 0.7, friction: 1, masses: true}
train:
  protocol: cd
  updates: 3000
  batch_size: 256
  steps: 8
  hidden_steps: 4
  hidden_error: onsager
  optimizer: adamw
  learning_rate: 0.005
  precision_learning_rate: 0.01
  weight_decay: 0.01
  anneal: 0.67
  average: 0.01
  patience: 1000
  checkpoint_every: 1000
sample: {steps: 20}
monitor: {times: 4}
