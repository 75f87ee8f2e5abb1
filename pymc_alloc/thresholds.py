"""The thresholds that several default rules share. Each has one meaning wherever it is used."""

#: A difference in log evidence that is very strong (Kass and Raftery 1995), and that the error of
#: a short chain does not explain.
DECISIVE = 5.0
#: In fewer rows than this, any pattern may be chance.
FEWEST_ROWS = 12
#: A share of a column's cells that is too small to show in its usual range.
RARE = 0.03
#: Two values of a hyperparameter that are within this factor give much the same posterior.
ALIKE = 1.15
