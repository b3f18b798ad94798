"""Recordings in time: each bin sets the neurons, and what came before it sets the inputs."""
