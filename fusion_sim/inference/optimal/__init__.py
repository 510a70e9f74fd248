"""Algorithm 1: the (q, α, β)-secure rule, and the sample that it is solved on."""
