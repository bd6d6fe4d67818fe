"""Plans, windows, waves, deployments and their recovery."""
