"""Estimators and samplers applied to a model: a contract goes in, and arrays come out."""
