"""A row's log-likelihood, derivatives, cdf and draws: one `law.Law` for each family."""
