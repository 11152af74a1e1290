"""How problems are solved. Installed as `pr_models.solvers`."""
