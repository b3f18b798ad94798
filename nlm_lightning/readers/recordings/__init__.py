"""Recordings in time: arrays of trials, spike times, and the stimulus beside them."""
