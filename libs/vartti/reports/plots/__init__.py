"""The pictures that `vartti.plots` offers: `explanations` of a point and `sums`. Floats here only place marks."""
