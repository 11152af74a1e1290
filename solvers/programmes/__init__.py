"""The occupation-measure programme solved by HiGHS or Clarabel, and the way back to a strategy."""
