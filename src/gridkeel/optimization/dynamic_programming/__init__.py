"""Values stored energy by stochastic dynamic programming, where stores are a site's only decisions.

A schedule shared by all scenarios forgets that the storage will follow the meter; one schedule for each scenario
believes that it will know the day in the morning. The recursion here knows as much as the controller will: the energy
in storage, the peak so far, and how the day has gone until then. It needs no solver.
"""
