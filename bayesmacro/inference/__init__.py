"""Estimators and samplers that know nothing of any one model."""
