"""What smoothing and presolve are made of: a change of form with its inverse, and the edits that one needs."""

from .arguments import add_tangents, inline, settle, tidy
from .chain import Chain, Point, Reduction, Tally
from .domains import Domains, Side, rows_with_hidden_domains, state_domains
from .edits import Draft, place_name, reduced_costs, senses, some, turned, without
from .limits import Limits, crossed, rows_to_bounds, tightest
from .monomials import expand, hessians, is_quadratic, to_monomials
from .pieces import Pieces, has_breakpoints
from .ranges import Parts, Span
from .ratios import Ratios, settle_apexes
from .restrictions import closed_domain, is_restricted
from .shapes import Constants, coefficients, detached, first_variables, lines_of, on_own_variables, with_value
from .squares import LARGEST_BLOCK, Affine, Squares, complete_squares
