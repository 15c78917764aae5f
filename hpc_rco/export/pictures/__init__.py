"""Pictures of designs, and plots of sweeps and scaling studies."""
