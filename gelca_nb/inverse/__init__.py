"""The model as a linear operator with its adjoint, and the inversion that rests on it."""
