"""Training and validating the two networks, for the weights that the package ships or for your own.

`train.train` is the entry point. `augment` makes remixes of stems, and `examples` turns them into input features
and targets. `trainer` schedules the stages that `loop` runs, with the layers and the optimiser of `autograd`.
`validation` scores the result, and `card` describes it. `voicing` trains the classifier of the method `enhanced`.
"""
