"""Tracks to flow vectors to sums, once for all the methods that are filled together.

A method states its sums as formulas in sums over tuples of tracks (`tuples`). The engine works out
which flow vectors those need (`plan`), makes them in one pass over each block of events
(`vectors`), and evaluates the formulas for each event and for each occupied bin (`correlate`).
"""
