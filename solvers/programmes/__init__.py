"""The occupation-measure programme solved by HiGHS or Clarabel, and the way back to a strategy.

Of `solvers` it may import `lagrangian` and the layers below that.
"""
