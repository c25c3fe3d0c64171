"""Takes a problem or a term, and says whether it is convex, so that a KKT point may be called optimal."""

from .analysis import Convexity, analyse
from .box import tighten
from .definite import dense_blocks
from .expression import COMPARISONS, SELECT, SWITCHES, Expression, Node, reached, read
from .intervals import Interval
from .pieces import freeze, joints, split
from .terms import term_curvature, term_range
