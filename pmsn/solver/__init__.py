"""The solver for a plain sample: arrays in, arrays out."""
