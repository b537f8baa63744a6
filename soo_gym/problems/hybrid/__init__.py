"""A plant with generators and a battery.

`plant` and `equipment` describe it, and `step_model` has its dynamics and every cost. `problem` and
`following` present it to environments and to the shield. `rules`, `lookahead` and
`aggregated_model` are what agents decide with, and `solvers` finds the hindsight optimum.
"""
