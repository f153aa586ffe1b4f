"""Work on many samples: columns, simulations and clusters."""
