"""The search for a rule's worst attack. It knows a rule only by its estimates and alarms.

A blind attack is a `tactic.Tactic`: a cycle of phases, each with a team and its `deeds`. `space` says which there are,
and which lie near each other. `survey` walks along each axis of that space, `search` evolves the best for damage, and
`stealth` for error within an allowance of alarms. `white_box` tunes the greedy attacker for the same two goals.
`trials` measures any attack, and `exact` gives the true worst case where one is known.
"""
