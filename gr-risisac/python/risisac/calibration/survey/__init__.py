"""Measures a testbed's hardware from sweeps of one reflector at about a dozen known places."""

from risisac.calibration.survey.findings import PanelFindings
from risisac.calibration.survey.places import suggest_places
from risisac.calibration.survey.procedure import SurveyReport, survey_hardware

__all__ = ["PanelFindings", "SurveyReport", "suggest_places", "survey_hardware"]
