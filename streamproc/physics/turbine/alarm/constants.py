"""The constants of the alarm's decision, set on the parts that `benchmarks.alarm_scores` calls tuned.

A block is 10 minutes of normal running. A step is as many blocks as make up the mean weight of one.
"""

CLIP = 1.5  # standard deviations beyond which a step adds no more evidence
FEWEST_STEPS = 5.0  # that can raise or end an alarm
RELIEF = 0.115  # the share by which the threshold falls when a mean is e times as long, with fewer chances
SINGLE = 0.75  # the share of the threshold, at any length, for a loss that only one signal can show
LEAST_LOST = 0.75  # steps' worth of energy that a loss must have cost, if only the curve shows it
DEEP_STEPS = 200.0  # after which half of a loss against the curve counts, whatever the clip
DEEP_STEPS_ALONE = 50.0  # the same without neighbours, where no other signal would find a deep loss
ISOLATION = 0.6  # the share of the threshold by which one cause must be likelier than the other
LARGE_LOSS = 0.1  # the loss for which that holds; a smaller one needs less, as the square of its size
MOVED = 0.3  # the share of a loss that a signal must show, to count as moved by it
RECOVERY = 0.85  # the share of the threshold by which no loss must be likelier than the loss found
FADED = 0.5  # the share of the threshold under which the loss since the onset keeps no alarm on
WANDER = 0.0085  # the least Allan deviation at a duration that has not been seen, against a curve
POWER_WANDER = 0.02  # the same against the neighbours' power
MOST_WANDER = 0.28  # the most that those two may be, over the scatter of one step
CLEAN = 0.022  # the scatter under which that share falls in proportion, and a lone turbine assumes no wander
CARRIED_WANDER = 0.88  # the wander at such a duration, over that at half the duration
PRIOR_PAIRS = 7.0  # the pairs of means that those assumptions count as
CURVE_ERROR = 0.03  # the standard deviation of a healthy turbine about its curve, until it has a baseline
DRIFT_BLOCKS = 900.0  # after which a changed anemometer is the usual one
