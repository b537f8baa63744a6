"""The microgrid of the paper's section 4: unit commitment of generators that are off or at full.

`fleet` has the generators and their costs, and `problem` one step as the safety layers see it.
`optimum` solves an episode in hindsight, with the solvers that the other modules are named after.
"""
