"""The recurrent family, which is the paper's: any wiring, sampled by Langevin chains at equilibrium."""
