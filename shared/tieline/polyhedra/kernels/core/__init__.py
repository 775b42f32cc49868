"""What all methods use: tolerances, the simplex method, the gauge LP and the steps of presolve."""
