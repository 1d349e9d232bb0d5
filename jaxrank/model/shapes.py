"""The shapes of the sampler's arrays. The chain comes last, and # marks an axis that may be 1.

Nothing checks them in use. tests/mcmc/test_shapes.py does, while it traces every model.
"""

from jax import Array
from jaxtyping import Bool, Float, Int, UInt32

Keys = UInt32[Array, "2 chain"]
Count = Int[Array, ""]
PerChain = Float[Array, "chain"]
Variances = Float[Array, "2 chain"]  # of α, then of β

Cells = Float[Array, "cell chain"]
SomeCells = Float[Array, "some chain"]
CellsByCluster = Float[Array, "cell slot chain"]
Index = Int[Array, "some"]

Scores = Float[Array, "item slot chain"]
Coefficients = Float[Array, "covariate slot chain"]
ItemPrecision = Float[Array, "#item slot #chain"]
ItemColumns = Float[Array, "item column #slot #chain"]
ItemRows = Float[Array, "item *rest"]
Gram = Float[Array, "column column slot chain"]

Clusters = Float[Array, "slot #chain"]
ClusterMarks = Bool[Array, "slot chain"]
Rankers = Float[Array, "ranker chain"]
RankerMarks = Bool[Array, "ranker chain"]
Labels = Int[Array, "ranker chain"]
Membership = Float[Array, "ranker slot #chain"]
Sides = Float[Array, "ranker 2 chain"]
ListMeans = Float[Array, "list chain"]
ListMeansByCluster = Float[Array, "slot list chain"]

ByOption = Float[Array, "*#option"]  # [weight or cluster, ..., chain]
Chosen = Int[Array, "*chosen"]
OfChosen = Float[Array, "*#chosen"]

ByView = Float[Array, "view #chain"]  # a view is a ranker's, of an item

Pieces = Float[Array, "piece chain"]  # of the warp
PiecePairs = Float[Array, "piece piece chain"]
ItemPieces = Float[Array, "item piece chain"]
Items = Float[Array, "#item #chain"]
