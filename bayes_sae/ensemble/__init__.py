"""Questions about all the areas at once, answered from the joint posterior."""

from bayes_sae.ensemble._estimators import constrained_bayes, triple_goal
from bayes_sae.ensemble._questions import contrast, exceedance, spread
from bayes_sae.ensemble._ranks import ranks, top

__all__ = ["constrained_bayes", "contrast", "exceedance", "ranks", "spread", "top", "triple_goal"]
