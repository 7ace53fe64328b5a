"""The constants of the alarm's decision, set with `benchmarks.alarm_scores` on the parts that it calls tuned.

A block is 10 minutes of normal running. A step is as many blocks as make up the mean weight of one.
"""

CLIP = 1.5  # standard deviations beyond which a step adds no more evidence
FEWEST_STEPS = 5.0  # that can raise or end an alarm
RELIEF = 0.11  # the share by which the threshold falls when a mean is e times as long, and has fewer chances
SINGLE = 0.7  # the share of the threshold, at any length, for a loss that only one signal can show
DEEP_STEPS = 200.0  # after which half of a loss against the curve alone counts, whatever the clip
ISOLATION = 0.5  # the share of the threshold by which one cause must be likelier than the other
LARGE_LOSS = 0.1  # the loss for which that holds; a smaller one needs less, as the square of its size
RECOVERY = 0.8  # the share of the threshold by which no loss must be likelier than the loss found
UNSEEN_WANDER = 0.06  # the least Allan variance at a duration that has not been seen, over that of one step
CLEAN = 0.025  # the scatter of one step under which that share falls too, as the square of the scatter
CARRIED_WANDER = 0.8  # the wander at such a duration, over that at half the duration
PRIOR_PAIRS = 5.0  # the pairs of means that those assumptions count as
CURVE_ERROR = 0.03  # the standard deviation of a healthy turbine about its curve, until it has a baseline
DRIFT_BLOCKS = 900.0  # after which a changed anemometer is the usual one
