"""The posterior without MCMC: its approximation, summaries, draws and predictive law."""
