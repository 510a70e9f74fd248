"""The search for a rule's worst attack.

A *tactic* is one attack: a `teams.Team` (who), one of the `methods` (how), a size (how hard) and a `timings.Timing`
(when). A *trial* measures it. `survey` tries many, and `damage` and `stealth` improve on the best.
"""
