"""The denoising family: a diffusion model that is learnt by predictive coding."""
