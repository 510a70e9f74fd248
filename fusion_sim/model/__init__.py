"""Laws, priors, sensors and attack priors: the statistics, and nothing else."""
