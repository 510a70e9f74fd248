"""Algorithm 1: the (q, α, β)-secure rule, and the sample that it is solved on.

A rule δ gives each window a probability δ_i of being decided for H_i, where H₀ is "no attack". Then

    P_fa = Σ_{i≥1} ∫ δ_i f₀,
    P_md = 1 − Σ_{i≥1} share_i · ∫ δ_i f_i,    with share_i = ε_i/(1 − ε₀),
    J_i  = ∫ δ_i f_i C*_i / ∫ δ_i f_i.

`design_sample.py` turns the integrals into sums. `solver.py` searches for the least cost level u,
`column_generation.py` solves the linear program at one level, and `policy.py` is the rule that results.
`rare_alarms.py` keeps a very small α honest.
"""
