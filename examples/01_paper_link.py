"""
The paper's link
================

Six users, two paths each, Algorithm 1 and the single-stage MPA. ``otfs-scma run`` is this with more
frames. Now and then Algorithm 1 ends on a wrong support, and those frames decide its NMSE.
"""

import matplotlib.pyplot as plt

from otfs_scma import plots, simulation

results = simulation.run(simulation.preset("paper"), frames=16)
plots.summary(results)
plt.show()
