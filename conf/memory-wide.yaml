# A memory with wide basins: it learns from noisy cues, and starts its recall without the Onsager term
base: memory
out: runs/memory-wide
train: {corruption: 0.5}
sample: {warmup_steps: 150}
