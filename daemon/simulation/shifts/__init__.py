"""Heath and Morrice's experiment: the procedures for mixed-model lines, on common random numbers."""
