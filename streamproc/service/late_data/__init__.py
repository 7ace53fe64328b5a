"""Late data: once samples have arrived, in any order, the history and the events are those of a replay.

The engine says which samples it could not use in their turn (`service.arrears`). A second engine then starts
from a checkpoint before them (`service.restore_points`), and is given the journal's samples in the order of
time. Its results replace the history's, and when it has caught up it takes the place of the first.
"""
