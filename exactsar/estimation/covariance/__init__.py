"""Large-sample covariances of the estimates."""
