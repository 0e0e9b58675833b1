"""Statistics whose law at the true λ is free of β and σ, on each route."""
