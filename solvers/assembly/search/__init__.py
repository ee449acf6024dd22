"""The search over sequences and machines: simulated annealing on a certain stand-in for the uncertain shop."""
