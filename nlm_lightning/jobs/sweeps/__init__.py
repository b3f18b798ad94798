"""Many runs of `fit`: a grid of trials side by side, and the comparison of their results."""
