"""Where the callbacks' metrics go: metrics.csv and Weights & Biases."""
