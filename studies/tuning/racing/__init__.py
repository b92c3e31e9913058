"""Tuning by a race, in which one of Optuna's own samplers proposes the candidates."""
