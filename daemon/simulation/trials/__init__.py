"""A plant in closed loop, under replan and under the usual rules, with the same luck for each."""
