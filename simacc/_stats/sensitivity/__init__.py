"""A fit of the mean response to many inputs, and the Sobol' indices that follow from it."""
