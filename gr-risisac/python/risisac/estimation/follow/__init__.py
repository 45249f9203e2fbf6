"""The `follow` schedule: which dwells each sweep sends, given the tracks and link reports so far."""

from risisac.estimation.follow._selector import FEEDBACK_LAG, DwellSelector

__all__ = ["FEEDBACK_LAG", "DwellSelector"]
