"""The kinds of synapses. Each can drive its targets, feed their errors back, and learn."""
