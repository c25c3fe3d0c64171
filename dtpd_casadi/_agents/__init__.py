"""Takes a problem, its owners and their graph, and gives the lifted problem, in which each row belongs to one agent."""

from .agents import Agents
from .copies import Copies
from .depth import tree_depth
from .graphs import NAMED, Graph, default_graph, read_graph, spanning_forest
from .incidence import NOBODY, adopted, by_owner, is_shared, ties
from .lifting import Lifted, State, first_variables, lift, merged
from .locality import blocks, merge_agents, merge_if_large
from .partitioning import as_agents, regions, split
