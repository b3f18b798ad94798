# wandb sweep docker/sweep.yaml, then wandb agent with the id that it prints.
program: nlm_lightning
method: bayes
metric: {name: aai/error_held_out, goal: minimize}
parameters:
  network.hidden: {values: [96, 128, 192]}
  train.learning_rate: {distribution: log_uniform_values, min: 0.004, max: 0.02}
  dynamics.friction: {distribution: log_uniform_values, min: 0.02, max: 0.3}
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - fit
  - wandb.mode=online
  # The agent passes this word on unchanged, and fit gives each trial a folder of its own.
  - out=runs/sweep/${oc.env:WANDB_RUN_ID}
  - ${args_no_hyphens}
