"""The SimPy processes: source, adversary, sensors, channels and fusion center."""
