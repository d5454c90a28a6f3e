"""Constant and proportional bias: the lines of Deming, and of Passing and Bablok."""
