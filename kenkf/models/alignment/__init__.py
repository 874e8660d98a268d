"""Lines a model's output up with the data, so that one number is left for each observation.

`columns` picks the output's columns, and `matching` finds its rows by their `keys`. An output that
is a plain array needs only `shaping`. The other two modules notice what may have gone wrong.
"""
