# docker compose -f docker/compose.yaml run --rm cpu fit train.updates=2000
x-job: &job
  init: true
  shm_size: 1g
  stop_grace_period: 30s
  environment:
    - WANDB_API_KEY
    - WANDB_BASE_URL
    - WANDB_MODE
    - WANDB_PROJECT
    - WANDB_ENTITY
    - WANDB_NAME
    - WANDB_TAGS
    - WANDB_NOTES
    - WANDB_RUN_GROUP
    - WANDB_JOB_TYPE
    - WANDB_RUN_ID
    - WANDB_RESUME
  volumes: ["data:/app/data", "runs:/app/runs"]

services:
  cpu:
    <<: *job
    image: nlm-lightning:cpu
    build: {context: .., dockerfile: docker/Dockerfile}
  cuda:
    <<: *job
    profiles: [cuda]
    image: nlm-lightning:cuda
    build: {context: .., dockerfile: docker/Dockerfile, args: {TORCH_INDEX: ""}}
    command: [fit, --config, paper, trainer.accelerator=cuda]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

volumes:
  data:
  runs:
