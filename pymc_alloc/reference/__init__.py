"""Reversible-jump MCMC over (k, λ, θ, g). It shares no move and no marginal with `core`."""
